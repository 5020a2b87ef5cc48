//! A finished point of a run, in a form that can be stored.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{Error, Result, check_count, check_finite, check_length};
use crate::limits::MAX_SLICES;
use crate::state::{State, require_finite};

const VERSION: u32 = 1;

/// A finished point of a run, from which another process [resumes](crate::Run::from_checkpoint).
///
/// It goes through any serde format without losing a bit, and deserialising refuses one that is
/// damaged or of an unknown version. `docs/checkpoints.md` has the stored form, and says when a
/// resumed run has the bits of an unbroken one.
///
/// ```
/// use paratime::{Checkpoint, prelude::*};
///
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let driver = Parareal::new(RungeKutta::new(Heun, f), RungeKutta::new(Rk4, f).steps(8));
/// let grid = TimeGrid::uniform(0.0, 1.0, 50)?;
///
/// let mut stored = String::new();
/// let run = Run::new(1.0).observer(|event| {
///     if let Event::Finished { slice: 29, time, state, .. } = event {
///         let checkpoint = Checkpoint::new(30, time, state).expect("a finished point");
///         stored = serde_json::to_string(&checkpoint).expect("plain numbers");
///     }
///     ControlFlow::Continue(())
/// });
/// let whole = driver.solve_with(&grid, run)?;
///
/// let run = Run::from_checkpoint(1.0, &serde_json::from_str(&stored)?)?;
/// assert!((driver.solve_with(&grid, run)?.end() - whole.end()).abs() < 1e-8);
/// # Ok::<(), paratime::BoxError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint(Stored);

/// Version 1. Floats are their bits, since text formats may round them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename = "Checkpoint", deny_unknown_fields)]
struct Stored {
    /// First, so that nothing more is read of another version.
    #[serde(deserialize_with = "known_version")]
    version: u32,
    finished_slices: u64,
    time: u64,
    state: Vec<u64>,
    checksum: u64,
}

fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        VERSION => Ok(VERSION),
        other => {
            let why = format!("this program reads version {VERSION}");
            Err(de::Error::custom(Error::invalid(
                "checkpoint version",
                other,
                why,
            )))
        }
    }
}

impl Stored {
    /// The 64-bit FNV-1a hash of the other numbers, each as eight bytes in little-endian order.
    fn hash(&self) -> u64 {
        let head = [u64::from(self.version), self.finished_slices, self.time];
        let bytes = head
            .iter()
            .chain(&self.state)
            .flat_map(|word| word.to_le_bytes());
        bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        })
    }

    fn validate(self) -> Result<Checkpoint> {
        if self.checksum != self.hash() {
            let why = "does not match the other numbers, so the checkpoint is damaged";
            return Err(Error::invalid("checksum", self.checksum, why));
        }
        let slices = usize::try_from(self.finished_slices).unwrap_or(usize::MAX);
        check_count("finished_slices", slices, MAX_SLICES)?;
        let time = f64::from_bits(self.time);
        check_finite("time", time)?;
        (self.state.iter()).try_for_each(|&bits| require_finite(time, &f64::from_bits(bits)))?;
        Ok(Checkpoint(self))
    }
}

/// The real numbers of `state`.
fn numbers<S: State>(state: &S) -> Result<impl Iterator<Item = f64>> {
    if state.dimension() > 0 && state.component(0).is_none() {
        let why = "a checkpoint needs `State::component` and `State::set_component`";
        return Err(Error::invalid("state", "without components", why));
    }
    Ok((0..).map_while(|index| state.component(index)))
}

impl Checkpoint {
    /// The `state` at `time`, after `finished_slices` slices.
    ///
    /// [`Event::Finished`](crate::Event::Finished) has all three, with `slice + 1` as the count.
    /// So has the [`Solution`](crate::Solution) of a run that has ended or failed, unless an
    /// event has stopped it between two points.
    ///
    /// # Errors
    /// If no slice is finished, a number is not finite, or the state does not offer its
    /// [components](State::component).
    pub fn new<S: State>(finished_slices: usize, time: f64, state: &S) -> Result<Self> {
        let mut stored = Stored {
            version: VERSION,
            finished_slices: finished_slices as u64,
            time: time.to_bits(),
            state: numbers(state)?.map(f64::to_bits).collect(),
            checksum: 0,
        };
        stored.checksum = stored.hash();
        stored.validate()
    }

    /// The count of slices before the point.
    pub fn finished_slices(&self) -> usize {
        self.0.finished_slices as usize
    }

    /// The time of the point.
    pub fn time(&self) -> f64 {
        f64::from_bits(self.0.time)
    }

    /// The stored state, in the shape of `like`.
    pub(super) fn state<S: State>(&self, like: &S) -> Result<S> {
        check_length(numbers(like)?.count(), self.0.state.len())?;
        let mut state = like.clone();
        for (index, &bits) in self.0.state.iter().enumerate() {
            state.set_component(index, f64::from_bits(bits));
        }
        if !numbers(&state)?
            .map(f64::to_bits)
            .eq(self.0.state.iter().copied())
        {
            let why = "does not hold the checkpoint's numbers exactly";
            return Err(Error::invalid("state", std::any::type_name::<S>(), why));
        }
        Ok(state)
    }
}

impl Serialize for Checkpoint {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Checkpoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        (Stored::deserialize(deserializer)?.validate()).map_err(de::Error::custom)
    }
}
