//! `dnsfit serve` as a child process.

use std::{
    fs::{self, File},
    net::SocketAddr,
    path::PathBuf,
    process::{Child, Command},
    sync::Arc,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::Value;
use tempfile::TempDir;

use super::{Got, Mock, ask, dnsfit, run, wait_until};

pub struct Resolver {
    pub address: SocketAddr,
    pub child: Child,
    /// Holds `dnsfit.toml`, `log` and `state/`.
    pub home: Arc<TempDir>,
}

pub fn config(upstreams: &[&Mock], rest: &str) -> String {
    let upstreams: Vec<_> = upstreams.iter().map(|mock| mock.address.to_string()).collect();
    format!("listen = '127.0.0.1:0'\nstate-dir = 'state'\nupstream = {upstreams:?}\n{rest}\n")
}

pub fn zone_table(name: &str, upstream: &Mock) -> String {
    format!("[[zone]]\nname = '{name}'\nupstream = '{}'\n", upstream.address)
}

impl Resolver {
    /// `rest` is the rest of the config.
    pub fn start(upstreams: &[&Mock], rest: &str) -> Self {
        Self::start_in(Arc::new(TempDir::new().unwrap()), &config(upstreams, rest), dnsfit())
    }

    pub fn start_in(home: Arc<TempDir>, config: &str, mut command: Command) -> Self {
        let (config_path, log) = (home.path().join("dnsfit.toml"), home.path().join("log"));
        fs::write(&config_path, config).unwrap();
        let child = command
            .args(["serve", "--config"])
            .arg(config_path)
            .stderr(File::create(log).unwrap())
            .spawn()
            .unwrap();
        let mut resolver = Self { address: "0.0.0.0:0".parse().unwrap(), child, home };
        resolver.address = resolver.logged_after("listening on ").parse().unwrap();
        resolver
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// Waits for `text` in the log, and returns the rest of its line.
    #[track_caller]
    pub fn logged_after(&self, text: &str) -> String {
        let find = || Some(self.log().split_once(text)?.1.split_once('\n')?.0.to_owned());
        wait_until(&format!("the log has {text:?}"), || find().is_some());
        find().unwrap()
    }

    pub fn get(&self, name: &str) -> Got {
        ask(name).at(self.address)
    }

    pub fn status(&self) -> Value {
        run(&format!("status --json --state-dir {}", self.path("state").display())).json()
    }

    /// Waits until the first upstream's mode has this reason, and returns the mode.
    #[track_caller]
    pub fn await_reason(&self, reason: &str) -> String {
        wait_until(&format!("the reason is {reason}"), || {
            self.status()["servers"][0]["reason"] == reason
        });
        let mode = &self.status()["servers"][0]["mode"];
        format!("{} {}", mode["transport"].as_str().unwrap(), mode["edns_size"])
    }

    /// Replaces the config, and waits until it is in force.
    pub fn reload(&self, config: &str) {
        let reloads = || self.log().matches("configuration reloaded").count();
        let before = reloads();
        fs::write(self.path("dnsfit.toml"), config).unwrap();
        self.signal(Signal::SIGHUP);
        wait_until("it has reloaded", || reloads() > before);
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// As by `kill -9`.
    pub fn crash(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }
}

impl Drop for Resolver {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
        self.crash();
    }
}
