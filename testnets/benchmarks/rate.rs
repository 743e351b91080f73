//! `dnsfit bench`, on dnsfit and its peers.

use serde_json::Value;

use super::{
    efficiency::{OTHER_CORE, SERVER_CORE},
    tools::table::print_header,
};
use crate::harness::{
    process::shell,
    software::forwarders::{Forwarder, Setup},
};

pub fn compare() {
    print_header(&[
        "Server",
        "Median q/s",
        "Minimum",
        "Maximum",
        "Dispersion",
        "q/CPU s at 25, 50, 75%",
        "Trusted up to",
    ]);
    for software in [Forwarder::Dnsfit, Forwarder::Unbound, Forwarder::Bind, Forwarder::Powerdns] {
        let server = software.start(&Setup {
            launcher: SERVER_CORE,
            dns64: Some("64:ff9b::/96"),
            ..Setup::new(5353, "127.0.0.1:5300")
        });
        let command = format!(
            "{OTHER_CORE} dnsfit bench 127.0.0.1:5353 --duration 2s --repeat 3 --json --pid {}",
            server.pid()
        );
        let result: Value = serde_json::from_str(&shell(&command)).unwrap();
        let cpu: Vec<_> = result["cpu"]
            .as_array()
            .unwrap()
            .iter()
            .map(|sample| sample["queries_per_cpu_second"].to_string())
            .collect();
        println!(
            "| {} | {} | {} | {} | {:.0}% | {} | {}{} |",
            software.name(),
            result["median"],
            result["minimum"],
            result["maximum"],
            100.0 * result["dispersion"].as_f64().unwrap(),
            cpu.join(", "),
            result["trusted_rate"],
            if result["tester_was_bottleneck"] == true {
                ": the tester was the bottleneck"
            } else {
                ""
            }
        );
    }
}
