//! How long `doctor` takes, on a sound host and with each fault.

use std::time::Instant;

use crate::benchmarks::tools::table::print_header;
use crate::{
    checks::doctor::faults::{FAULTS, FaultyHost},
    harness::{process::try_shell, sandbox, software::hierarchy::Hierarchy},
};

pub fn measure() {
    print_header(&["Fault", "Seconds", "Lines"]);
    for name in ["none".into()].into_iter().chain(FAULTS.map(|(fault, _)| format!("{fault:?}"))) {
        sandbox::run_attached(&["bench".into(), "one-check-up".into(), name]);
    }
}

pub fn one(name: &str) {
    let faults =
        FAULTS.map(|(fault, _)| fault).into_iter().filter(|fault| format!("{fault:?}") == name);
    let host = FaultyHost::build(&faults.collect::<Vec<_>>());
    let start = Instant::now();
    let text =
        try_shell(&format!("{} dnsfit doctor {} $DOCTOR_FLAGS", host.launcher, Hierarchy::flags()))
            .stdout;
    let (seconds, text) = (start.elapsed().as_secs_f64(), String::from_utf8_lossy(&text));
    eprintln!("{text}");
    println!("| {name} | {seconds:.1} | {} |", text.lines().count());
}
