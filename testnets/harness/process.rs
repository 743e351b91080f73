//! Commands, daemons and waiting.

use std::{
    fs::{self, File},
    process::{Child, Command, Output, Stdio},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

pub use super::waiting::{wait_at_most, wait_until};
use super::{cpu_time::cpu_time, files::WORK};

/// Runs what follows without root, and so without CAP_NET_RAW.
pub const AS_NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";

pub fn try_shell(script: &str) -> Output {
    Command::new("sh").args(["-c", script]).stdin(Stdio::null()).output().unwrap()
}

/// Returns standard output, and panics on failure.
pub fn shell(script: &str) -> String {
    let output = try_shell(script);
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "{script}\n{stdout}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    stdout
}

/// Killed when dropped. Its log is shown if a test is failing.
pub struct Daemon {
    child: Child,
    log: String,
}

impl Daemon {
    pub fn start(command: &str) -> Self {
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let log = format!("{WORK}/daemon-{}.log", STARTED.fetch_add(1, Relaxed));
        let file = File::create(&log).unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("exec {command}")]).stdin(Stdio::null());
        Self { child: shell.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap(), log }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }

    /// A field of /proc/PID/status, such as VmRSS, in MB.
    pub fn memory(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
    }

    pub fn cpu_time(&self) -> Duration {
        cpu_time(self.pid()).unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if thread::panicking() {
            let log = self.log();
            let tail: Vec<_> = log.lines().rev().take(25).collect();
            eprintln!(
                "--- {}\n{}",
                self.log,
                tail.into_iter().rev().collect::<Vec<_>>().join("\n")
            );
        }
        // NSD forks, and only a signal that it can handle ends its children too.
        if let Ok(None) = self.child.try_wait() {
            self.signal(Signal::SIGTERM);
            let deadline = Instant::now() + Duration::from_millis(500);
            while matches!(self.child.try_wait(), Ok(None)) && Instant::now() < deadline {
                thread::sleep(Duration::from_millis(5));
            }
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
