//! A solution at times between its points.

use crate::error::{Error, Result};
use crate::propagator::{Propagator, advance};
use crate::run::solution::Solution;
use crate::schedule::{TimeGrid, threads};
use crate::span::Span;
use crate::state::State;

/// A wanted time, its place among the results, and the kept point that it follows.
#[derive(Clone, Copy)]
struct Request {
    time: f64,
    place: usize,
    kept: usize,
}

/// The requests that follow one kept point.
struct Walk<'a, S> {
    requests: &'a [Request],
    /// The slice reached, and the state at its start.
    slice: usize,
    point: S,
    samples: Result<Vec<S>>,
}

impl<S: State> Walk<'_, S> {
    fn take_samples(&mut self, fine: &mut impl Propagator<S>, grid: &TimeGrid) -> Result<Vec<S>> {
        let (mut now, mut state) = (grid.point(self.slice), self.point.clone());
        let mut samples = Vec::with_capacity(self.requests.len());
        for &Request { time, .. } in self.requests {
            // Points that were not kept are passed slice by slice, as the run passed them.
            while now != time && direction(grid) * (time - grid.point(self.slice + 1)) >= 0.0 {
                advance(fine, grid.span(self.slice), &self.point, None, &mut state)?;
                self.point.set_to(&state);
                self.slice += 1;
                now = grid.point(self.slice);
            }
            let mut sample = state.clone();
            if now != time {
                advance(fine, Span::new(now, time), &state, None, &mut sample)?;
                state.set_to(&sample);
                now = time;
            }
            samples.push(sample);
        }
        Ok(samples)
    }
}

fn direction(grid: &TimeGrid) -> f64 {
    (grid.end() - grid.start()).signum()
}

impl<S: State + Send> Solution<S> {
    /// The states at `times`, in their order, stepped to by `fine` from the kept points.
    ///
    /// The slices are sampled in parallel. Given the run's fine propagator, the samples are as
    /// accurate as the solution.
    ///
    /// ```
    /// use paratime::prelude::*;
    ///
    /// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
    /// let fine = RungeKutta::new(Rk4, f).step_size(0.01);
    /// let driver = Parareal::new(RungeKutta::new(Rk4, f), fine.clone());
    /// let solution = driver.solve(&TimeGrid::uniform(0.0, 1.0, 4)?, 1.0)?;
    /// let samples = solution.sample(&fine, &[0.1, 0.7])?;
    /// assert!((samples[1] - (-0.7_f64).exp()).abs() < 1e-9);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// If a time lies outside the solution, or `fine` fails.
    pub fn sample<P>(&self, fine: &P, times: &[f64]) -> Result<Vec<S>>
    where
        P: Propagator<S> + Clone + Send,
    {
        fine.profile()?;
        let requests = self.requests(times)?;
        let mut walks: Vec<Walk<'_, S>> = requests
            .chunk_by(|a, b| a.kept == b.kept)
            .map(|requests| Walk {
                requests,
                slice: self.indices[requests[0].kept],
                point: self.states[requests[0].kept].clone(),
                samples: Ok(Vec::new()),
            })
            .collect();
        let mut workers = vec![fine.clone(); rayon::current_num_threads().min(walks.len())];
        let grid = &self.grid;
        threads::for_each(None, &mut workers, walks.iter_mut(), |fine, walk| {
            walk.samples = walk.take_samples(fine, grid);
        });
        let mut placed = Vec::with_capacity(times.len());
        for walk in walks {
            let places = walk.requests.iter().map(|request| request.place);
            placed.extend(places.zip(walk.samples?));
        }
        placed.sort_by_key(|&(place, _)| place);
        Ok(placed.into_iter().map(|(_, state)| state).collect())
    }

    /// The requests for `times`, in the order of the run.
    fn requests(&self, times: &[f64]) -> Result<Vec<Request>> {
        let direction = direction(&self.grid);
        let (first, last) = (self.grid.start(), self.grid.point(self.finished_slices()));
        let request = |(place, &time): (usize, &f64)| {
            if !(direction * first..=direction * last).contains(&(direction * time)) {
                let why = format_args!("must lie between {first} and {last}");
                return Err(Error::invalid("sample time", time, why));
            }
            let after = self
                .times
                .partition_point(|&t| direction * t <= direction * time);
            Ok(Request {
                time,
                place,
                kept: after - 1,
            })
        };
        let mut requests = times
            .iter()
            .enumerate()
            .map(request)
            .collect::<Result<Vec<_>>>()?;
        requests.sort_by(|a, b| (direction * a.time).total_cmp(&(direction * b.time)));
        Ok(requests)
    }
}
