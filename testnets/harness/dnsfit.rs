//! Runs dnsfit itself.

use std::time::Duration;

use serde_json::Value;

use super::{
    dig::{Reply, dig},
    files::WORK,
    process::{AS_NOBODY, Daemon, shell, try_shell, wait_at_most},
    software::hierarchy::Hierarchy,
};

pub struct Probed {
    pub status: i32,
    pub report: Value,
}

/// Runs `probe --json` without privileges.
pub fn probe(arguments: &str) -> Probed {
    probe_with(AS_NOBODY, arguments)
}

/// Checks the report against the schema in the manual, and that findings cite real exchanges.
pub fn probe_with(launcher: &str, arguments: &str) -> Probed {
    let output = try_shell(&format!("{launcher} dnsfit probe --json {arguments}"));
    let report: Value = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(&output.stderr)));
    let schema = serde_json::from_str(include_str!("../../docs/report.schema.json")).unwrap();
    jsonschema::validate(&schema, &report).expect("the report should fit its schema");
    for server in report["servers"].as_array().unwrap() {
        let exchanges = server["probes"].as_array().unwrap().len() as u64;
        for finding in server["findings"].as_array().unwrap() {
            let evidence = finding["evidence"].as_array().unwrap();
            assert!(
                !evidence.is_empty()
                    && evidence.iter().all(|index| index.as_u64().unwrap() < exchanges),
                "{finding}"
            );
        }
    }
    Probed { status: output.status.code().unwrap(), report }
}

impl Probed {
    pub fn server(&self) -> &Value {
        &self.report["servers"][0]
    }

    /// The first server's findings of this severity, or of any.
    pub fn codes(&self, severity: Option<&str>) -> Vec<&str> {
        let findings = self.server()["findings"].as_array().unwrap().iter();
        let chosen = findings
            .filter(|finding| severity.is_none_or(|severity| finding["severity"] == severity));
        let mut codes: Vec<_> = chosen.map(|finding| finding["code"].as_str().unwrap()).collect();
        codes.sort_unstable();
        codes.dedup();
        codes
    }
}

/// `dnsfit serve`, with its state in the sandbox.
pub struct Resolver {
    pub daemon: Daemon,
}

impl Resolver {
    /// Listens on port 53 of loopback, unless `arguments` say otherwise.
    pub fn start(arguments: &str) -> Self {
        Self::start_with("", arguments)
    }

    /// Over the test [`Hierarchy`].
    pub fn recursive(arguments: &str) -> Self {
        Self::start(&format!("--recursive {} {arguments}", Hierarchy::flags()))
    }

    pub fn start_with(launcher: &str, arguments: &str) -> Self {
        let daemon =
            Daemon::start(&format!("{launcher} dnsfit serve --state-dir {WORK}/state {arguments}"));
        wait_at_most(Duration::from_secs(10), "the resolver listens", || {
            daemon.log().contains("listening on")
        });
        Self { daemon }
    }

    pub fn dig(&self, arguments: &str) -> Reply {
        dig(&format!("@127.0.0.1 +bufsize=4096 {arguments}"))
    }

    pub fn assert_resolves(&self, n: usize) {
        self.dig(&format!("test{n}.example.test")).assert_is_test(n);
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&shell(&format!("dnsfit status --json --state-dir {WORK}/state")))
            .unwrap()
    }

    /// Waits until the first upstream has been probed and has this mode: a size, `no-edns` or `tcp`.
    pub fn await_mode(&self, mode: &str) {
        wait_at_most(Duration::from_secs(30), &format!("the mode is {mode}"), || {
            self.mode() == mode
        });
    }

    pub fn mode(&self) -> String {
        let server = &self.status()["servers"][0];
        match (server["mode"]["transport"].as_str().unwrap(), &server["mode"]["edns_size"]) {
            _ if server["reason"] == "not-probed" || server["reason"] == "route-changed" => {
                "untested".into()
            }
            ("udp", Value::Null) => "no-edns".into(),
            ("udp", size) => size.to_string(),
            (transport, _) => transport.into(),
        }
    }
}
