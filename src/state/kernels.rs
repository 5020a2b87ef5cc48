//! Loops over the real numbers of flat states.
//!
//! Short and long forms round alike: each component is summed in the order of the terms.

use super::Real;

/// A coefficient and a vector.
pub type Term<'a, R> = (R, &'a [R]);

/// From this length on, a call of the vectorised loop repays its cost.
pub(super) const LONG: usize = 48;
/// Terms that one pass takes.
const PASS: usize = 12;
/// Components summed in registers at a time.
const CHUNK: usize = 32;

/// Runs `work`, compiled for the widest instruction set of this processor.
#[inline(always)]
pub(crate) fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// `out = first + Σ terms`, where no `first` stands for `out` itself.
#[inline(always)]
pub(super) fn combine<'a, R: Real>(
    out: &mut [R],
    first: Option<Term<'_, R>>,
    terms: impl Iterator<Item = Term<'a, R>>,
) {
    if out.len() < LONG {
        if let Some((a, x)) = first {
            for (out, &x) in out.iter_mut().zip(x) {
                *out = a * x;
            }
        }
        terms.for_each(
            #[inline(always)]
            |term| accumulate(out, term),
        );
        return;
    }
    let mut pass: [Term<'_, R>; PASS] = [first.unwrap_or((R::zeroed(), &[])); PASS];
    let mut count = usize::from(first.is_some());
    let mut keep = first.is_none();
    for term in terms {
        if count == PASS {
            R::long_combination(out, keep, &pass);
            (count, keep) = (0, true);
        }
        pass[count] = term;
        count += 1;
    }
    R::long_combination(out, keep, &pass[..count]);
}

#[inline(always)]
pub(super) fn accumulate<R: Real>(out: &mut [R], (a, x): Term<'_, R>) {
    for (out, &x) in out.iter_mut().zip(x) {
        *out = *out + a * x;
    }
}

/// One pass over memory: `out = Σ terms`, added to the old `out` if `keep`.
#[inline(always)]
pub(super) fn fused<R: Real>(out: &mut [R], keep: bool, terms: &[Term<'_, R>]) {
    let len = terms.iter().fold(out.len(), |len, (_, x)| len.min(x.len()));
    let (first, rest) = match terms.split_first() {
        Some((first, rest)) if !keep => (Some(*first), rest),
        _ => (None, terms),
    };
    let (chunks, tail) = out[..len].as_chunks_mut::<CHUNK>();
    for (index, chunk) in chunks.iter_mut().enumerate() {
        let range = index * CHUNK..(index + 1) * CHUNK;
        let mut sum = match first {
            Some((a, x)) => {
                // Not `array::from_fn`, which stays a call and so loses the instruction set.
                let mut sum = [a; CHUNK];
                for (sum, &x) in sum.iter_mut().zip(&x[range.clone()]) {
                    *sum = a * x;
                }
                sum
            }
            None => *chunk,
        };
        for &(a, x) in rest {
            accumulate(&mut sum, (a, &x[range.clone()]));
        }
        *chunk = sum;
    }
    let done = len - tail.len();
    let rest_of = |(a, x): Term<'_, R>, i: usize| a * x[done + i];
    for (i, out) in tail.iter_mut().enumerate() {
        let start = first.map_or(*out, |term| rest_of(term, i));
        *out = rest.iter().fold(start, |sum, &term| sum + rest_of(term, i));
    }
}

#[inline(always)]
pub(super) fn differences<'a, R: Real>(
    x: &'a [R],
    y: &'a [R],
) -> impl Iterator<Item = R> + Clone + 'a {
    x.iter().zip(y).map(|(&x, &y)| x - y)
}

/// The largest magnitude. Comparing bit patterns keeps NaN, and vectorises.
#[inline(always)]
pub(super) fn largest<R: Real>(values: impl Iterator<Item = R>) -> f64 {
    R::from_magnitude(values.fold(R::Magnitude::default(), |top, x| top.max(x.magnitude())))
}

/// The largest modulus of complex numbers whose largest real or imaginary part is `largest_part`.
#[inline(always)]
pub(super) fn largest_modulus<R: Real>(
    largest_part: f64,
    mut parts: impl Iterator<Item = R>,
) -> f64 {
    if !largest_part.is_normal() {
        return largest_part;
    }
    // Scaled, so that no square overflows or vanishes.
    let scale = largest_part.recip();
    let mut next = || parts.next().map(|part| part.widen() * scale);
    let squares = std::iter::from_fn(|| Some(next()?.powi(2) + next()?.powi(2)));
    (largest(squares).sqrt() * largest_part).min(f64::MAX)
}
