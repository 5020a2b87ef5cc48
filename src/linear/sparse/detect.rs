//! Finding a pattern from calls of f.
//!
//! The columns are halved again and again. Blocks of columns that are known to share no row are
//! moved together, so the calls number about twice the colors times log₂ n, where one column at a
//! time would take n.

use crate::error::Result;
use crate::linear::lists::Lists;
use crate::linear::matrix::uneven;
use crate::linear::pattern::{Pattern, check_entry_count};
use crate::linear::typical_size;
use crate::problem::{Ode, evaluate_times_mass};
use crate::state::{State, component_at, require_components, require_finite};

/// The points at which f is probed: the sign of the state, and the share of its max norm that
/// smaller components are raised to, since a zero hides the other factors of a product.
const POINTS: [(f64, f64); 3] = [(1.0, 1e-9), (1.0, 0.1), (-1.0, 0.1)];
/// The shares by which components shrink, of which each next one is tried if f fails.
const MOVES: [f64; 4] = [0.1, -0.1, 1e-5, -1e-5];

impl Pattern {
    /// The pattern of the Jacobian of `f`, from a few hundred calls at the time `t` around `u`.
    ///
    /// It also probes with the small components raised, and with all signs reversed, so that zeros
    /// in `u` and upwind choices hide nothing. It passes over such a point if `f` fails or is not
    /// finite there. A term that is switched off at `t` cannot be found: give it by
    /// [`from_entries`](Self::from_entries), after the [`entries`](Self::entries) of this pattern.
    /// A complex component counts as two.
    ///
    /// # Errors
    /// If `u` is not finite or offers no components, or `f` fails at every probe.
    pub fn detect<S: State>(mut f: impl Ode<S>, t: f64, u: &S) -> Result<Self> {
        require_finite(t, u)?;
        let size = require_components(&mut u.clone())?;
        let (mut entries, mut failure, mut found) = (Vec::new(), None, false);
        let mut slope = |u: &S, du: &mut S| {
            evaluate_times_mass(&mut f, t, u, du)?;
            require_finite(t, du)
        };
        for (sign, floor) in POINTS {
            let floor = floor * typical_size(u);
            for share in MOVES {
                let mut point = u.clone();
                for i in 0..size {
                    let x = component_at(u, i);
                    let raised = if x < 0.0 { x.min(-floor) } else { x.max(floor) };
                    point.set_component(i, sign * raised * (1.0 - share * uneven(size + i)));
                }
                match affected_rows(&mut slope, &point, size, share) {
                    Ok(rows) => {
                        entries.extend(rows.pairs().map(|(column, row)| (row, column)));
                        found = true;
                        break;
                    }
                    Err(error) if error.is_misuse() => return Err(error),
                    Err(error) => _ = failure.get_or_insert(error),
                }
            }
        }
        match failure.filter(|_| !found) {
            Some(error) => Err(error),
            None => Ok(Self::with_diagonal(size, entries)),
        }
    }
}

/// For each column, the rows of f that change when it shrinks by about `share` from `point`.
fn affected_rows<S: State>(
    f: &mut dyn FnMut(&S, &mut S) -> Result<()>,
    point: &S,
    size: usize,
    share: f64,
) -> Result<Lists> {
    let (mut slope, mut probe, mut moved) = (point.clone(), point.clone(), point.clone());
    f(point, &mut slope)?;
    let mut blocks = Lists::from_pairs(1, (0..size).map(|row| (0, row)).collect());
    let mut width = size.next_power_of_two();
    while width > 1 {
        width /= 2;
        let (colors, mut pairs) = (blocks.colors(size), Vec::new());
        for (color, half) in (0..colors.len()).flat_map(|color| [(color, 0), (color, 1)]) {
            let halves = colors.list(color).iter().map(|block| 2 * block + half);
            for i in halves
                .clone()
                .flat_map(|half| half * width..size.min((half + 1) * width))
            {
                probe.set_component(i, component_at(point, i) * (1.0 - share * uneven(i)));
            }
            f(&probe, &mut moved)?;
            probe.set_to(point);
            for half in halves.filter(|half| half * width < size) {
                let rows = blocks.list(half / 2).iter().copied();
                let changed = rows.filter(|&row| moved.component(row) != slope.component(row));
                pairs.extend(changed.map(|row| (half, row)));
            }
            check_entry_count("pattern", pairs.len())?;
        }
        blocks = Lists::from_pairs(size.div_ceil(width), pairs);
    }
    Ok(blocks)
}
