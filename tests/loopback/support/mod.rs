//! What the tests share. Messages are built by hand here and read by hickory, so that no test
//! relies on dnsfit's own idea of the wire format.

mod client;
mod mock;
mod resolver;
#[path = "../../support/waiting.rs"]
mod waiting;

use std::process::{Command, Output};

pub use client::*;
pub use mock::*;
pub use resolver::*;
pub use waiting::wait_until;

pub fn dnsfit() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dnsfit"));
    command.env_remove("NOTIFY_SOCKET").env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
    command
}

pub struct Ran {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl Ran {
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}", self.stderr))
    }
}

/// `arguments` are split at spaces.
pub fn run(arguments: &str) -> Ran {
    dnsfit().args(arguments.split_whitespace()).output().unwrap().into()
}
