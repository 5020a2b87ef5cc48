//! ParaDiag's transposes, on states with more and with fewer numbers than there are ranks.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use paratime::mpi::traits::Communicator;
use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{Rhs, Vector, grid, refused};
use crate::contenders::{Contender, starts};
use crate::on_ranks;

/// Advection between walls, with a growth of `rate` u and a loss of `cubic` u³.
fn chain(rate: f64, cubic: f64) -> Newton<Rhs, Vector> {
    let f = Rhs::new(move |t, u, du| {
        let at = |j: usize| u.get(j).copied().unwrap_or(0.0);
        for (j, (du, u)) in du.iter_mut().zip(u).enumerate() {
            *du = at(j.wrapping_sub(1)) - at(j + 1) + rate * u - cubic * u * u * u + t.cos();
        }
        Ok(())
    });
    Newton::new(f).banded(1, 1)
}

fn wave(len: usize) -> Vector {
    (0..len).map(|j| (j as f64).cos()).collect()
}

#[test]
fn fields_constraints_and_shortened_windows_have_the_bits_of_solve() {
    on_ranks(&[2, 3, 5], |world| {
        let constraint = Mass::from_entries(4, [(0, 0, 1.0), (1, 1, 2.0), (2, 2, 1.0)]).unwrap();
        for (problem, len, end) in [
            (chain(0.0, 0.0).linear(), 211, 4.0),
            (chain(0.0, 0.0).linear(), 0, 4.0),
            (chain(0.0, 0.0).linear().gmres(), 101, 1.0),
            (chain(0.0, 1.0), 103, 8.0),
            (chain(3.0, 0.0).linear(), 3, 12.0),
            (chain(-1.0, 0.3).mass(constraint), 4, 2.0),
        ] {
            for method in [BackwardEuler.tableau(), Trapezoidal.tableau()] {
                let driver = ParaDiag::new(method.clone(), problem.clone());
                let contender = Contender::new("ParaDiag", driver);
                for settings in [&[][..], &[Window(22)]] {
                    contender.assert_same(world, settings, &grid(end, 59), &wave(len));
                }
            }
        }
    });
}

#[test]
fn ranks_that_differ_in_alpha_or_linearity_are_refused() {
    on_ranks(&[2], |world| {
        let usual = ParaDiag::new(Trapezoidal, chain(0.0, 0.0));
        for odd in [
            usual.clone().alpha(0.1),
            ParaDiag::new(Trapezoidal, chain(0.0, 0.0).linear()),
        ] {
            let contender = Contender::new(
                "ParaDiag",
                if world.rank() == 1 {
                    odd
                } else {
                    usual.clone()
                },
            );
            let outcome = (contender.spread)(world, &[], &grid(1.0, 8), Run::new(wave(2)), None);
            assert_eq!(refused(outcome.unwrap_err().error()), "methods");
        }
    });
}

#[test]
fn each_rank_solves_its_own_share_of_the_steps() {
    on_ranks(&[4], |world| {
        static CALLS: AtomicUsize = AtomicUsize::new(0);
        let counted = Rhs::after(|_| Ok(0.0 * CALLS.fetch_add(1, Relaxed) as f64));
        let contender = Contender::new(
            "ParaDiag",
            ParaDiag::new(BackwardEuler, Newton::new(counted)),
        );
        let [run, _] = starts(&wave(2));
        let found =
            (contender.spread)(world, &[Iterations(3)], &grid(1.0, 200), run, None).unwrap();
        assert_eq!(
            found.local_states().len(),
            50 + usize::from(world.rank() == 0)
        );
        // Four residuals for each of its 50 steps, and three Jacobians.
        assert!((200..240).contains(&CALLS.load(Relaxed)));
    });
}
