//! Short forms for the tables of this module.

/// A constant [`Tableau`](super::Tableau). `explicit` rows omit their diagonal, `implicit` ones
/// end with it.
macro_rules! tableau {
    ($name:ident, $order:expr, explicit [$([$($a:expr),*]),*], $($rest:tt)*) => {
        tableau!($name, $order, implicit [$([$($a,)* 0.0]),*], $($rest)*)
    };
    ($name:ident, $order:expr, implicit [$([$($a:expr),*]),*], b $b:expr, c $c:expr) => {
        tableau!($name, $order, implicit [$([$($a),*]),*], b $b, c $c, midpoint [])
    };
    ($name:ident, $order:expr, implicit [$([$($a:expr),*]),*], b $b:expr, c $c:expr, midpoint $mid:expr) => {
        $crate::tableau::Tableau {
            name: stringify!($name),
            a: std::borrow::Cow::Borrowed(&[$($($a),*),*]),
            b: std::borrow::Cow::Borrowed(&$b),
            c: std::borrow::Cow::Borrowed(&$c),
            midpoint: &$mid,
            order: $order,
        }
    };
}

/// Defines a unit type for one method.
macro_rules! method {
    ($(#[$doc:meta])* $name:ident { order $order:expr, $($table:tt)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $name;

        impl $name {
            const TABLEAU: &'static $crate::tableau::Tableau = &tableau!($name, $order, $($table)*);
        }

        impl $crate::tableau::Sealed for $name {
            const STAGES: Option<usize> = match &Self::TABLEAU.b {
                std::borrow::Cow::Borrowed(weights) => Some(weights.len()),
                std::borrow::Cow::Owned(_) => None,
            };
        }

        impl $crate::tableau::Method for $name {
            #[inline(always)]
            fn tableau(&self) -> &$crate::tableau::Tableau {
                Self::TABLEAU
            }
        }
    };
}
