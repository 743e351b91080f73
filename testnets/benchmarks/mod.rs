//! The benchmarks of docs/benchmarks.md. Each prints its table in Markdown.

mod block_lists;
mod cga;
mod diagnosis;
mod efficiency;
mod encrypted;
mod flood;
mod gaps;
mod light_load;
mod lookups;
mod popular;
mod rate;
mod recursion;
mod soak;
mod tools;

pub use {
    soak::{Role, soak},
    tools::echo::serve as echo,
};

use self::diagnosis::{doctor, explain, probing};
use crate::harness::{sandbox, software::forwarders::Forwarder};

const BENCHMARKS: [(&str, fn()); 23] = [
    ("lookups", lookups::all_cells),
    ("politeness", lookups::politeness),
    ("gaps", gaps::measure),
    ("cpu", efficiency::cpu),
    ("lone-misses", light_load::lone_misses),
    ("rest", light_load::rest),
    ("popular", popular::measure),
    ("threads", efficiency::threads),
    ("memory", efficiency::memory),
    ("hosts", efficiency::hosts),
    ("block-lists", block_lists::measure),
    ("recursion", recursion::first_lookup),
    ("validation", recursion::validated_misses),
    ("hostile", recursion::hostile_zone),
    ("flood", flood::compare),
    ("servers", recursion::many_servers),
    ("tls-lookups", encrypted::lookups),
    ("tls-cpu", encrypted::cpu),
    ("explain", explain::compare),
    ("doctor", doctor::measure),
    ("rate", rate::compare),
    ("probe", probing::measure),
    ("cga", cga::measure),
];

pub fn run(arguments: &[&str]) {
    match arguments {
        // The lookup benchmark starts each of its runs in a sandbox of its own.
        ["one-run", rest @ ..] => lookups::one_run(rest),
        ["lookups", cell] if cell.parse::<usize>().is_ok() => {
            lookups::cells(&[cell.parse().unwrap()])
        }
        ["one-check-up", fault] => doctor::one(fault),
        ["one-popular-name", seed] => popular::one(seed.parse().unwrap()),
        ["cpu", "short"] => efficiency::cpu_beside(&[Forwarder::Dnsdist, Forwarder::Unbound]),
        [name] => {
            let known = BENCHMARKS.iter().find(|(known, _)| known == name);
            known.unwrap_or_else(|| panic!("choose from {:?}", BENCHMARKS.map(|(name, _)| name))).1(
            );
        }
        [] => run(&BENCHMARKS.map(|(name, _)| name)),
        names => {
            for name in names {
                println!("\n## {name}\n");
                sandbox::run_attached(&["bench".into(), (*name).into()]);
            }
        }
    }
}
