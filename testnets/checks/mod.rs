//! Every test, by name. Each runs in a sandbox of its own.

mod advice;
mod authentication;
mod compliance;
mod dns64;
pub mod many_servers;
mod middleboxes;
mod operation;
mod path_memory;
mod real_upstreams;
mod recipes;
mod scenarios;
mod way_back;

use crate::harness::filter::{Filter, Loss, Way};

pub type Check = (String, Box<dyn FnOnce()>);

const NO_FRAGMENTS: Filter = Filter::new(Loss::Fragments, Way::Both);

/// Lists functions as tests, named by their module and their own name.
macro_rules! checks {
    ($($function:ident),* $(,)?) => {
        vec![$($crate::checks::named(module_path!(), stringify!($function), $function)),*]
    };
}
use checks;

fn named(module: &str, name: &str, check: impl FnOnce() + 'static) -> Check {
    (format!("{}::{name}", module.rsplit("::").next().unwrap()), Box::new(check))
}

pub fn all() -> Vec<Check> {
    let modules = [
        scenarios::all,
        advice::all,
        authentication::all,
        compliance::all,
        dns64::all,
        many_servers::all,
        middleboxes::all,
        operation::all,
        path_memory::all,
        real_upstreams::all,
        recipes::all,
        way_back::all,
    ];
    modules.into_iter().flat_map(|all| all()).collect()
}
