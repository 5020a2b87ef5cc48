//! A solution at times between its points.

use super::solution::Solution;
use crate::error::{Error, Result};
use crate::propagator::{Propagator, advance};
use crate::schedule::threads;
use crate::span::Span;
use crate::state::State;

/// A wanted time, its place among the results, and the kept point that it follows.
#[derive(Clone, Copy)]
struct Request {
    time: f64,
    place: usize,
    kept: usize,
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
        let mut groups: Vec<(&[Request], Result<Vec<S>>, S)> = requests
            .chunk_by(|a, b| a.kept == b.kept)
            .map(|group| (group, Ok(Vec::new()), self.states[group[0].kept].clone()))
            .collect();
        let mut workers = vec![fine.clone(); rayon::current_num_threads().min(groups.len())];
        let (grid, indices, direction) = (&self.grid, &self.indices, self.direction());
        threads::for_each(
            None,
            &mut workers,
            groups.iter_mut(),
            |fine, (group, samples, at_point)| {
                let mut slice = indices[group[0].kept];
                let (mut now, mut state) = (grid.point(slice), at_point.clone());
                let step_to = |request: &Request| {
                    // Points that were not kept are passed slice by slice, as the run passed them.
                    while now != request.time
                        && direction * (request.time - grid.point(slice + 1)) >= 0.0
                    {
                        advance(fine, grid.span(slice), at_point, None, &mut state)?;
                        at_point.assign(&state);
                        slice += 1;
                        now = grid.point(slice);
                    }
                    let mut sample = state.clone();
                    if now != request.time {
                        advance(
                            fine,
                            Span::new(now, request.time),
                            &state,
                            None,
                            &mut sample,
                        )?;
                        state.assign(&sample);
                        now = request.time;
                    }
                    Ok(sample)
                };
                *samples = group.iter().map(step_to).collect();
            },
        );
        let mut placed = Vec::with_capacity(times.len());
        for (group, samples, _) in groups {
            placed.extend(group.iter().map(|request| request.place).zip(samples?));
        }
        placed.sort_by_key(|&(place, _)| place);
        Ok(placed.into_iter().map(|(_, state)| state).collect())
    }

    fn direction(&self) -> f64 {
        (self.grid.end() - self.grid.start()).signum()
    }

    /// The requests for `times`, in the order of the run.
    fn requests(&self, times: &[f64]) -> Result<Vec<Request>> {
        let direction = self.direction();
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
