//! Holds back a panic until the other ranks have been told.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;

use crate::schedule::threads::lock;

#[derive(Default)]
pub(crate) struct PanicGuard(Mutex<Option<Box<dyn Any + Send>>>);

impl PanicGuard {
    /// Runs `work`, and gives `None` if it panics.
    pub(crate) fn run<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        // What the panic left half done is dropped unread, and the panic goes on in `release`.
        let hold = |panic| {
            lock(&self.0).get_or_insert(panic);
        };
        catch_unwind(AssertUnwindSafe(work)).map_err(hold).ok()
    }

    /// Runs `work`. If it panics, calls `tell` and then resumes the panic.
    pub(crate) fn run_or_tell<T>(&self, work: impl FnOnce() -> T, tell: impl FnOnce()) -> T {
        self.run(work).unwrap_or_else(|| {
            tell();
            let panic = lock(&self.0).take();
            resume_unwind(panic.unwrap_or_else(|| Box::new(())))
        })
    }

    pub(crate) fn has_caught(&self) -> bool {
        lock(&self.0).is_some()
    }

    /// The text of the panic, if there was one.
    pub(crate) fn message(&self) -> Option<String> {
        let held = lock(&self.0);
        let panic = held.as_ref()?;
        let text = panic.downcast_ref::<String>().map(String::as_str);
        Some(
            text.or(panic.downcast_ref::<&str>().copied())
                .unwrap_or("no message")
                .to_owned(),
        )
    }

    /// Resumes the panic, if there was one.
    pub(crate) fn release(&self) {
        let panic = lock(&self.0).take();
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
    }
}
