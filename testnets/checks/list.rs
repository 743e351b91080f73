//! How a module lists its tests.

use crate::harness::filter::{Filter, Loss, Way};

pub type Check = (String, Box<dyn FnOnce()>);

pub const NO_FRAGMENTS: Filter = Filter::new(Loss::Fragments, Way::Both);

/// Lists functions as tests, named by their module and their own name.
macro_rules! checks {
    ($($function:ident),* $(,)?) => {
        vec![$($crate::checks::list::named(module_path!(), stringify!($function), $function)),*]
    };
}
pub(super) use checks;

pub fn named(module: &str, name: &str, check: impl FnOnce() + 'static) -> Check {
    (format!("{}::{name}", module.rsplit("::").next().unwrap()), Box::new(check))
}
