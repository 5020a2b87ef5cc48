//! Which way an event's g moves from a state, by probes along the tangent.

use super::watch::sign;
use crate::error::Result;
use crate::propagator::Stepper;
use crate::state::State;

/// The spacings of the times in the shortest probe.
const SPACINGS: f64 = 256.0;

/// What follows a crossing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sequel {
    Onward,
    /// The action keeps g from passing zero, as a bounce does.
    Return,
    /// g falls back whatever the action does, as a stiff component does by its error.
    Relapse,
}

/// The probes at `time`, from which a step of about `h` will follow.
pub(super) struct Motion<'a, M, G, S> {
    pub(super) stepper: &'a mut M,
    pub(super) g: G,
    pub(super) time: f64,
    pub(super) h: f64,
    pub(super) tangent: &'a mut S,
    pub(super) probe: &'a mut S,
}

impl<M: Stepper<S>, G: FnMut(f64, &S) -> f64, S: State> Motion<'_, M, G, S> {
    pub(super) fn shortest(&self) -> f64 {
        let resolution = SPACINGS * f64::EPSILON * self.time.abs();
        ((S::PRECISION.sqrt() * self.h.abs()).max(resolution)).copysign(self.h)
    }

    /// The change of g over `length` along the tangent.
    fn change(&mut self, u: &S, length: f64) -> f64 {
        (self.probe).set_combination((1.0, u), [(length, &*self.tangent)]);
        (self.g)(self.time + length, self.probe) - (self.g)(self.time, u)
    }

    /// The side that g moves to, by the shortest probe that it notices, or 0.
    fn heading(&mut self, u: &S) -> Result<f64> {
        self.stepper.derivative(self.time, u, self.tangent)?;
        let shortest = self.shortest();
        let lengths = [shortest, 30.0 * shortest, 1e-3 * self.h, self.h];
        let mut sides = lengths
            .into_iter()
            .map(|length| sign(self.change(u, length)));
        Ok(sides.find(|&side| side != 0.0).unwrap_or(0.0))
    }

    /// That side if g changes in proportion to the time. Otherwise 0, since the bend of the
    /// solution counts as much as that of g.
    pub(super) fn clear_heading(&mut self, u: &S) -> Result<f64> {
        self.stepper.derivative(self.time, u, self.tangent)?;
        let [near, far] = [1.0, 2.0].map(|factor| self.change(u, factor * self.shortest()));
        let is_clear = (far - 2.0 * near).abs() <= 0.25 * far.abs();
        Ok(if is_clear { sign(far) } else { 0.0 })
    }

    /// What g does next, where it has come from `old_side` and an action has made `after` of `before`.
    pub(super) fn sequel(&mut self, [before, after]: [&S; 2], old_side: f64) -> Result<Sequel> {
        let (was, is) = (self.heading(before)?, self.heading(after)?);
        if is == old_side {
            return Ok(if was == old_side {
                Sequel::Relapse
            } else {
                Sequel::Return
            });
        }
        if is != 0.0 || was != -old_side {
            return Ok(Sequel::Onward);
        }
        // The action has halted it. A midpoint step shows whether a force drives it on.
        let half = 0.5 * self.h;
        (self.probe).set_combination((1.0, after), [(half, &*self.tangent)]);
        let outcome = (self.stepper).derivative(self.time + half, self.probe, self.tangent);
        Ok(
            match outcome.is_ok() && sign(self.change(after, self.h)) == -old_side {
                true => Sequel::Return,
                false => Sequel::Onward,
            },
        )
    }
}
