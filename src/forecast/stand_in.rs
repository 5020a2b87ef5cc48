//! A cheap propagator that differs from the coarse one as the fine one does.

use crate::driver::predictor::Predictor;
use crate::error::Result;
use crate::propagator::{Job, Profile, Propagator, Refined, advance};
use crate::span::Span;
use crate::state::{Scratch, State};

/// Coarse steps per call of the stand-in.
const SUB_SPANS: usize = 3;

/// G + scale (G on sub-spans − G).
#[derive(Clone)]
pub struct StandIn<G, S> {
    coarse: G,
    refined: Refined<G>,
    /// `None` stands for 1, which needs no call of G.
    pub(super) scale: Option<f64>,
    scratch: Scratch<S>,
}

impl<G: Propagator<S> + Clone, S> StandIn<G, S> {
    pub(super) fn new(coarse: G) -> Self {
        Self {
            refined: Refined::new(coarse.clone(), SUB_SPANS),
            coarse,
            scale: None,
            scratch: Scratch::default(),
        }
    }
}

impl<G: Propagator<S>, S: State> Propagator<S> for StandIn<G, S> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let Some(scale) = self.scale else {
            return self.refined.propagate(t0, t1, u);
        };
        let [coarse, refined] = self.scratch.array(u);
        advance(&mut self.coarse, Span::new(t0, t1), u, None, coarse)?;
        advance(&mut self.refined, Span::new(t0, t1), u, None, refined)?;
        refined.add_scaled(-1.0, coarse);
        u.set_combination((1.0, coarse), [(scale, &*refined)]);
        Ok(())
    }

    fn propagate_batch(&mut self, jobs: &mut [Job<S>]) {
        if self.scale.is_none() {
            return self.refined.propagate_batch(jobs);
        }
        for job in jobs {
            job.result = self.propagate(job.t0, job.t1, &mut job.state);
        }
    }

    fn profile(&self) -> Result<Profile> {
        self.refined.profile()
    }
}

/// A predictor without its τ-correction, as a propagator.
#[derive(Clone)]
pub struct Uncorrected<G>(pub(super) G);

impl<G: Predictor<S>, S: State> Propagator<S> for Uncorrected<G> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        self.0.predict(Span::new(t0, t1), u, None, None)
    }
}
