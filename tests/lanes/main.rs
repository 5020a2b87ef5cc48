//! SIMD lanes change no bit. `.ci/run` also runs these tests in a release build, since only that
//! vectorises the loops.

#[cfg(all(target_arch = "x86_64", target_os = "linux", not(debug_assertions)))]
mod instructions;
mod parareal_sdc;
mod picard;
mod runge_kutta;

use std::sync::Mutex;

use paratime::prelude::*;

const CHOICES: [Lanes; 3] = [Lanes::Widest, Lanes::Narrow, Lanes::Off];

fn bits<S: State>(state: &S) -> Vec<u64> {
    let components = (0..).map_while(|index| state.component(index));
    components.map(f64::to_bits).collect()
}

/// u' = −u, which notes the time of each call. Their order tells lanes from the scalar path.
#[derive(Clone, Copy)]
struct Witness<'a>(&'a Mutex<Vec<f64>>);

impl Ode<f64> for Witness<'_> {
    fn rhs(&mut self, t: f64, u: &f64, du: &mut f64) -> Result<(), Error> {
        self.0.lock().unwrap().push(t);
        *du = -u;
        Ok(())
    }
}

fn times_of_calls(work: impl FnOnce(Witness<'_>)) -> Vec<f64> {
    let times = Mutex::default();
    work(Witness(&times));
    times.into_inner().unwrap()
}
