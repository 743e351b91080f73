//! Load from dnsperf.

use crate::harness::{files::write, process::shell};

/// Writes a file of questions, and returns its path.
pub fn questions(file: &str, lines: impl Iterator<Item = String>) -> String {
    write(file, &lines.map(|line| line + "\n").collect::<String>())
}

pub struct Load {
    text: String,
}

impl Load {
    /// `arguments` must bound the run, with `-l` or `-n`.
    pub fn run(launcher: &str, arguments: &str) -> Self {
        Self {
            text: shell(&format!(
                "{launcher} dnsperf -s 127.0.0.1 -p 5353 {arguments} | grep -v -e '^.Timeout' -e '^Warning'"
            )),
        }
    }

    /// The number behind a label of dnsperf's summary, or zero.
    pub fn figure(&self, label: &str) -> f64 {
        self.text
            .split_once(label)
            .map_or(0.0, |(_, rest)| rest.split_whitespace().next().unwrap().parse().unwrap())
    }

    pub fn slowest(&self) -> std::time::Duration {
        let seconds = self.text.split_once(", max ").and_then(|(_, rest)| rest.split(')').next());
        std::time::Duration::from_secs_f64(seconds.unwrap().parse().unwrap())
    }

    pub fn answers(&self) -> f64 {
        self.figure("NOERROR")
    }
}
