//! Every test, by name. Each runs in a sandbox of its own.

mod authentication;
mod bursts;
pub mod cga;
mod dns64;
pub mod doctor;
mod encrypted;
mod list;
mod operation;
mod path_memory;
pub mod probe;
mod real_upstreams;
mod recipes;
pub mod recursion;
mod switching;

use self::list::Check;

pub fn all() -> Vec<Check> {
    let modules = [
        probe::scenarios::all,
        probe::advice::all,
        authentication::all,
        probe::compliance::all,
        cga::announcements::all,
        cga::answers::all,
        cga::updates::all,
        dns64::all,
        doctor::check_ups::all,
        doctor::misbehaviour::all,
        doctor::pages::all,
        encrypted::all,
        bursts::all,
        recursion::fallback::all,
        recursion::explain::all,
        recursion::explain_nearby::all,
        probe::many_servers::all,
        probe::middleboxes::all,
        operation::all,
        path_memory::all,
        real_upstreams::all,
        recipes::all,
        recursion::comparison::all,
        recursion::operation::all,
        recursion::others::all,
        recursion::paths::all,
        recursion::validation::all,
        probe::way_back::all,
        switching::imports::all,
        switching::listening::all,
        switching::recipes::all,
        switching::zones::all,
    ];
    modules.into_iter().flat_map(|all| all()).collect()
}
