//! The library's public face. All of it is promised for ever, so there is little.

use std::{future::pending, net::SocketAddr, sync::Arc, time::Duration};

use crate::{
    path::LargeQuestion,
    probe::judge::{Pace, Plan, ProbeConfig},
    report::ServerReport,
    resolver::{ConfigFile, RunningResolver, Settings},
    wire::{Question, RecordType},
};

/// Wrong input, or a failure on this host. Its text gives the cause and the fix.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn new(cause: impl std::error::Error) -> Self {
        Self(cause.to_string())
    }
}

/// Options for [`probe_server`]. The defaults are those of `dnsfit probe`.
#[derive(Clone, Debug)]
pub struct ProbeOptions {
    plan: Arc<Plan>,
    name: Option<Question>,
    large: Vec<LargeQuestion>,
    timeout: Duration,
}

impl Default for ProbeOptions {
    fn default() -> Self {
        Self {
            plan: Arc::new(Plan::standard()),
            name: None,
            large: Vec::new(),
            timeout: ProbeConfig::DEFAULT_TIMEOUT,
        }
    }
}

impl ProbeOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses a built-in plan or a plan's file, as `--plan` does.
    pub fn plan(self, name_or_file: &str) -> Result<Self, Error> {
        Ok(Self { plan: Arc::new(Plan::load(name_or_file).map_err(Error::new)?), ..self })
    }

    /// Sets the small question, as `NAME` or `NAME/TYPE`.
    pub fn name(self, question: &str) -> Result<Self, Error> {
        Ok(Self {
            name: Some(Question::parse_or(question, RecordType::SOA).map_err(Error::new)?),
            ..self
        })
    }

    /// Adds a question with a large answer, as `NAME/TYPE`.
    pub fn large(mut self, question: &str) -> Result<Self, Error> {
        self.large
            .push(LargeQuestion { question: question.parse().map_err(Error::new)?, dnssec: true });
        Ok(self)
    }

    /// Sets the longest wait for one reply. It is held between 10 ms and a minute.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: timeout.clamp(*ProbeConfig::TIMEOUTS.start(), *ProbeConfig::TIMEOUTS.end()),
            ..self
        }
    }
}

/// Diagnoses the path to `server`. A server that does not answer is a report, not an error.
///
/// This needs a tokio runtime with I/O and time enabled.
pub async fn probe_server(
    server: SocketAddr,
    options: &ProbeOptions,
) -> Result<ServerReport, Error> {
    let ProbeOptions { plan, name, large, timeout } = options.clone();
    let usual = ProbeConfig::new(plan, server.ip(), rand::random());
    let config = crate::probe::config_for(
        server,
        &ProbeConfig {
            question: name.unwrap_or(usual.question),
            large,
            timeout,
            time_limit: Some(ProbeConfig::usual_time_limit(timeout)),
            ..usual
        },
    );
    let probed = crate::probe::run(server, config.clone(), Pace::Brisk, pending(), |_| {}).await;
    let probed = probed.map_err(|error| Error(format!("cannot open a socket: {error}")))?;
    ServerReport::new(server, None, &config, &probed)
        .ok_or_else(|| Error("the probe did not finish".into()))
}

/// A caching resolver on threads of its own, which logs through `tracing`.
///
/// Dropping it blocks until the queries under way are answered.
pub struct Resolver(RunningResolver);

impl Resolver {
    /// Starts a resolver from the text of a config file. It saves state only if the text names a
    /// `state-dir`.
    pub fn start(config: &str) -> Result<Self, Error> {
        let settings =
            ConfigFile::parse("the config", config).and_then(Settings::new).map_err(Error::new)?;
        RunningResolver::start(settings).map(Self).map_err(Error::new)
    }

    /// Where it listens, with the real port for any that was given as 0.
    pub fn addresses(&self) -> &[SocketAddr] {
        self.0.addresses()
    }
}

impl std::fmt::Debug for Resolver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Resolver").field(&self.addresses()).finish()
    }
}
