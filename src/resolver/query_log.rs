//! One line for each query that has been dealt with.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, SystemTime},
};

use serde_json::json;

use super::counters::QueryOutcome;
use crate::{
    input::spelling,
    wire::{Filtering, Question, Rcode},
};

/// The target of the events for people to read.
pub const TEXT_LOG: &str = "dnsfit::queries";
/// The target of those that are each a whole JSON object.
pub const JSON_LOG: &str = "dnsfit::queries::json";

/// How queries are logged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// What validation, here or upstream, has made of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DnssecState {
    Secure,
    Insecure,
    Bogus,
    Unchecked,
}

/// A query, and what has become of it.
pub struct LoggedQuery<'a> {
    pub client: IpAddr,
    /// `None` if it is malformed.
    pub question: Option<Question>,
    pub outcome: QueryOutcome,
    /// `None` if it has had no reply.
    pub rcode: Option<Rcode>,
    pub server: Option<SocketAddr>,
    pub filtering: Option<&'a Filtering>,
    pub dnssec: DnssecState,
    pub took: Duration,
}

impl LoggedQuery<'_> {
    fn source(&self) -> Option<&'static str> {
        match (self.outcome, self.server) {
            (QueryOutcome::Blocked, _) => Some("blocked"),
            (QueryOutcome::Forwarded, Some(_)) => Some("server"),
            // A lookup that has asked no server has been answered from cached steps or proofs.
            (QueryOutcome::CacheHit | QueryOutcome::Stale | QueryOutcome::Forwarded, _) => {
                Some("cache")
            }
            (QueryOutcome::Local, _) => Some("local"),
            _ => None,
        }
    }

    fn dnssec(&self) -> &'static str {
        ["secure", "insecure", "bogus", "unchecked"][self.dnssec as usize]
    }

    fn millis(&self) -> f64 {
        self.took.as_micros() as f64 / 1000.0
    }

    fn to_text(&self) -> String {
        let question = self.question.as_ref().map_or("nothing".into(), Question::to_string);
        let rcode = self.rcode.map_or("no reply".into(), |rcode| rcode.to_string());
        let note = self.filtering.map(|filtering| filtering.note().text);
        let source = match (self.outcome, self.server, self.source()) {
            (QueryOutcome::Blocked, ..) => String::new(),
            (QueryOutcome::Stale, ..) => " from cache, stale".into(),
            (QueryOutcome::Forwarded, Some(server), _) => format!(" from {}", spelling(server)),
            (_, _, Some(source)) => format!(" from {source}"),
            (outcome, _, None) => format!(", {}", outcome.name()),
        };
        let note = note.map_or(String::new(), |note| format!(", {note}"));
        format!(
            "{} asks for {question}: {rcode}{source}{note}, {}, {:.1} ms",
            self.client,
            self.dnssec(),
            self.millis()
        )
    }

    fn to_json(&self, now: SystemTime) -> serde_json::Value {
        json!({
            "schema_version": 1,
            "time": humantime::format_rfc3339_millis(now.max(SystemTime::UNIX_EPOCH)).to_string(),
            "client": self.client,
            "name": self.question.as_ref().map(|question| question.name.absolute()),
            "type": self.question.as_ref().map(|question| question.kind.to_string()),
            "outcome": self.outcome.name(),
            "rcode": self.rcode.map(|rcode| rcode.to_string()),
            "source": self.source(),
            "server": self.server.map(spelling),
            "policy": self.filtering.map(|filtering| filtering.note().text),
            "dnssec": self.dnssec(),
            "elapsed_ms": self.millis(),
        })
    }

    pub fn write(&self, format: LogFormat) {
        match format {
            LogFormat::Text => tracing::info!(target: TEXT_LOG, "{}", self.to_text()),
            LogFormat::Json => {
                tracing::info!(target: JSON_LOG, "{}", self.to_json(SystemTime::now()))
            }
        }
    }
}
