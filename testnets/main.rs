//! Tests and benchmarks over real servers and the real kernel. `testnets/README.md` is the guide.

mod benchmarks;
mod checks;
mod comparison;
mod harness;

// The worlds are the simulation's own, and need these two of the library's private parts.
#[path = "../src/dnssec/signer.rs"]
mod dnssec;
#[allow(dead_code, unused_imports, reason = "only a part is used here")]
#[path = "../src/wire/mod.rs"]
mod wire;
#[allow(dead_code, unused_imports, reason = "only a part is used here")]
#[path = "../src/worlds/mod.rs"]
mod worlds;

use std::process::{Command, ExitCode};

use harness::{sandbox, scenario::Scenario};
use libtest_mimic::{Arguments, Trial};

/// The tests mostly wait, so more of them than cores can run at once.
const THREADS: usize = 4;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
        [sandbox::INSIDE, task @ ..] => {
            sandbox::furnish();
            run_inside(task)
        }
        [sandbox::ECHO] => {
            benchmarks::echo();
            ExitCode::SUCCESS
        }
        ["worlds", rest @ ..] => comparison::run_worlds(rest),
        ["diagnoses", rest @ ..] => comparison::run_diagnoses(rest),
        ["up" | "bench" | "soak", ..] => sandbox::run_attached(&arguments),
        _ => run_tests(),
    }
}

fn run_inside(task: &[&str]) -> ExitCode {
    match task {
        ["test", name] => {
            sandbox::end_with_parent();
            let (_, check) =
                checks::all().into_iter().find(|(known, _)| known == name).expect("no such test");
            check();
        }
        ["up", name, command @ ..] => return bring_up(name, command),
        ["bench", rest @ ..] => benchmarks::run(rest),
        ["world", seed] => comparison::print_one(comparison::compare(seed.parse().unwrap())),
        ["diagnosis", seed] => comparison::print_one(comparison::diagnose(seed.parse().unwrap())),
        ["soak"] => benchmarks::soak(benchmarks::Role::Forwarder),
        ["soak", "recursive"] => benchmarks::soak(benchmarks::Role::Recursive),
        _ => {
            panic!("usage: testnets/run up SCENARIO [COMMAND]... | bench [NAME] | soak [recursive]")
        }
    }
    ExitCode::SUCCESS
}

fn bring_up(name: &str, command: &[&str]) -> ExitCode {
    let scenario = Scenario::load(name);
    let _lab = scenario.build();
    eprintln!(
        "{}\nThe server is at {} and {}, and dnsfit is on the PATH.",
        scenario.about,
        harness::V4,
        harness::V6
    );
    let (program, arguments) = command.split_first().unwrap_or((&"bash", &["--norc"]));
    let status = Command::new(program).args(arguments).env("PS1", format!("{name}# ")).status();
    ExitCode::from(status.expect("the command should start").code().unwrap_or(1) as u8)
}

fn run_tests() -> ExitCode {
    let mut arguments = Arguments::from_args();
    arguments.test_threads.get_or_insert(THREADS);
    if !(arguments.ignored || arguments.include_ignored || arguments.list) {
        println!(
            "These tests need root and Debian's DNS servers, and are left out. `./test` runs them."
        );
    }
    let trial = |(name, _): (String, _)| {
        Trial::test(name.clone(), move || Ok(sandbox::run_test(&name)?)).with_ignored_flag(true)
    };
    libtest_mimic::run(&arguments, checks::all().into_iter().map(trial).collect()).exit_code()
}
