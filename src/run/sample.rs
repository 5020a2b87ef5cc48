//! A solution at times between its points.

use super::solution::Solution;
use crate::error::{Error, Result, check_length};
use crate::propagator::{Propagator, advance};
use crate::schedule::{TimeGrid, threads};
use crate::state::{State, require_finite, require_same_shape};
use crate::threading::available_threads;

/// A wanted time, its place among the results, and the kept point that it follows.
#[derive(Clone, Copy)]
struct SampleRequest {
    time: f64,
    place: usize,
    kept: usize,
}

/// The requests that follow one kept point.
struct Sampler<'a, S> {
    requests: &'a [SampleRequest],
    /// The slice reached, and the state at its start.
    slice: usize,
    point: S,
    samples: Result<Vec<S>>,
}

impl<S: State> Sampler<'_, S> {
    fn take_samples(&mut self, fine: &mut impl Propagator<S>, grid: &TimeGrid) -> Result<Vec<S>> {
        let (mut state, mut rest) = (self.point.clone(), self.requests);
        let mut samples = Vec::with_capacity(rest.len());
        while let Some(first) = rest.first() {
            let is_in = |slice: usize, time: f64| {
                time == grid.point(slice) || direction(grid) * (time - grid.point(slice + 1)) < 0.0
            };
            // Points that were not kept are passed slice by slice, as the run passed them.
            while !is_in(self.slice, first.time) {
                advance(fine, grid.span(self.slice), &self.point, None, &mut state)?;
                self.point.set_to(&state);
                self.slice += 1;
            }
            let inside = rest
                .iter()
                .take_while(|request| is_in(self.slice, request.time));
            let mut times: Vec<f64> = inside.map(|request| request.time).collect();
            rest = &rest[times.len()..];
            let at_start = times.partition_point(|&time| time == grid.point(self.slice));
            samples.extend(times.drain(..at_start).map(|_| self.point.clone()));
            if !times.is_empty() {
                let (span, known) = (grid.span(self.slice), samples.len());
                state.set_to(&self.point);
                let visit = &mut |u: &S| samples.push(u.clone());
                fine.propagate_through(span.start, span.end, &mut state, &times, visit)?;
                check_length(times.len(), samples.len() - known)?;
                for (sample, &time) in samples[known..].iter().zip(&times) {
                    require_same_shape(&self.point, sample)?;
                    require_finite(time, sample)?;
                }
            }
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
    /// accurate as the solution. An adaptive one takes them from its dense output.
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
    /// If a time lies outside the solution by more than round-off, or `fine` fails.
    pub fn sample<P>(&self, fine: &P, times: &[f64]) -> Result<Vec<S>>
    where
        P: Propagator<S> + Clone + Send,
    {
        fine.profile()?;
        let requests = self.requests(times)?;
        let mut samplers: Vec<Sampler<'_, S>> = requests
            .chunk_by(|a, b| a.kept == b.kept)
            .map(|requests| Sampler {
                requests,
                slice: self.indices[requests[0].kept],
                point: self.states[requests[0].kept].clone(),
                samples: Ok(Vec::new()),
            })
            .collect();
        let mut workers = vec![fine.clone(); available_threads().min(samplers.len())];
        let grid = &self.grid;
        threads::for_each(&mut workers, samplers.iter_mut(), |fine, sampler| {
            sampler.samples = sampler.take_samples(fine, grid);
        });
        let mut placed = Vec::with_capacity(times.len());
        for sampler in samplers {
            let places = sampler.requests.iter().map(|request| request.place);
            placed.extend(places.zip(sampler.samples?));
        }
        placed.sort_by_key(|&(place, _)| place);
        Ok(placed.into_iter().map(|(_, state)| state).collect())
    }

    /// The requests for `times`, in the order of the run.
    fn requests(&self, times: &[f64]) -> Result<Vec<SampleRequest>> {
        let direction = direction(&self.grid);
        let (first, last) = (self.grid.start(), self.grid.point(self.finished_slices()));
        // A time that was computed, as 12.0 * 0.1 is, may miss an end by round-off.
        let slack = f64::EPSILON * (4.0 * first.abs().max(last.abs()) + 1e3 * (last - first).abs());
        let (low, high) = (first.min(last), first.max(last));
        let request = |(place, &time): (usize, &f64)| {
            if !(low - slack..=high + slack).contains(&time) {
                let why = format!("must lie between {first} and {last}");
                return Err(Error::invalid("sample time", time, why));
            }
            let time = time.clamp(low, high);
            let after = self
                .times
                .partition_point(|&t| direction * t <= direction * time);
            Ok(SampleRequest {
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
