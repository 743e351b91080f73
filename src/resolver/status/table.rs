//! The status as text.

use std::{net::SocketAddr, time::Duration};

use super::{StatusSnapshot, snapshot::ValidationStatus};
use crate::{
    input::{printable, spelling},
    report::{table, terminal_width, word, wrap},
    upstream::{ServerState, Timestamp},
};

fn rough(duration: Duration) -> String {
    match duration.as_secs() {
        seconds @ ..120 => format!("{seconds}s"),
        seconds @ ..7200 => format!("{}m", seconds / 60),
        seconds @ ..172_800 => format!("{}h", seconds / 3600),
        seconds => format!("{}d", seconds / 86_400),
    }
}

fn ago(time: Timestamp) -> String {
    format!("{} ago", rough(time.0.elapsed().unwrap_or_default()))
}

impl ValidationStatus {
    fn to_text(&self) -> String {
        let keys = self.root_keys.iter().map(|key| {
            let until = key.trusted_from.map(|time| format!(" until {}", String::from(time)));
            format!("{} {}{}", key.tag, word(key.state), until.unwrap_or_default())
        });
        let keys = keys.collect::<Vec<_>>().join(", ");
        let keys = (!keys.is_empty()).then(|| ("Keys:    ", format!("the root's {keys}")));
        let clock = self.clock_behind.map(|earliest| {
            let earliest = String::from(earliest);
            (
                "Clock:   ",
                format!(
                    "behind: it is at least {earliest}. No answer has AD until the clock is set"
                ),
            )
        });
        keys.into_iter()
            .chain(clock)
            .map(|(label, text)| wrap(label, &text, terminal_width()))
            .collect()
    }
}

impl StatusSnapshot {
    pub fn to_text(&self) -> String {
        let named = || {
            self.servers.iter().map(|server| {
                let zone = server.zone.as_ref().map(|zone| format!(" ({})", printable(zone)));
                (
                    spelling(SocketAddr::new(server.address, server.port))
                        + &zone.unwrap_or_default(),
                    server,
                )
            })
        };
        let modes = named().map(|(name, server)| {
            let next_probe = match server.next_probe.map(Timestamp::time_left) {
                None => "off".into(),
                Some(Duration::ZERO) => "due".into(),
                Some(left) => format!("in {}", rough(left)),
            };
            let round_trip = match (server.state, server.round_trip_ms) {
                (ServerState::Failing, _) => "failing".into(),
                (ServerState::Looping, _) => "loops".into(),
                (ServerState::Up, time) => time.map_or("-".into(), |ms| format!("{ms:.1} ms")),
            };
            [
                name,
                server.encryption.as_deref().map_or_else(|| server.mode.to_string(), printable),
                format!("{}{}", server.reason, if server.tcp_fails { ", no TCP" } else { "" }),
                ago(server.since),
                next_probe,
                round_trip,
            ]
        });
        let counters = named().map(|(name, server)| {
            let c = server.counters;
            let counts = [
                c.udp_queries,
                c.tcp_queries,
                c.answers,
                c.truncated,
                c.failures,
                c.discarded,
                c.probes,
            ];
            let [a, b, c, d, e, f, g] = counts.map(|count| count.to_string());
            [name, a, b, c, d, e, f, g]
        });
        let counted = self.queries.iter().filter(|(_, count)| **count > 0);
        let queries: Vec<_> = counted
            .map(|(what, count)| format!("{count} {}", printable(what).replace('_', " ")))
            .collect();
        let queries = if queries.is_empty() { "none".into() } else { queries.join(", ") };
        let heading = if self.recursion.is_some() { "server" } else { "upstream" };
        let tables = [
            table([heading, "mode", "why", "since", "next probe", "round trip"], modes),
            table(
                [heading, "udp", "tcp", "answers", "truncated", "failures", "discarded", "probes"],
                counters,
            ),
        ];
        let is_of_use = !self.servers.is_empty() || self.recursion.is_none();
        let mut text = if is_of_use { tables.join("\n") + "\n" } else { String::new() };
        if let Some(recursion) = &self.recursion {
            let faulty = self.servers.iter().filter(|server| server.zone.is_some()).count();
            text += &format!(
                "Servers: {} known, {faulty} shown with a fault\n",
                recursion.known_servers
            );
            if recursion.intercepted {
                let news = "DNS is intercepted: a resolver answers in place of every name server, so names are asked of that resolver";
                text += &wrap("Link:    ", news, terminal_width());
            }
            for link in &recursion.link_faults {
                let fault = format!(
                    "{} over IPv{}, probably near this host, since several unrelated servers show it",
                    link.fault, link.ip_version
                );
                text += &wrap("Link:    ", &fault, terminal_width());
            }
        }
        if let Some(fallback) = &self.fallback {
            let servers = printable(&fallback.servers.join(", "));
            let way = match fallback.in_use {
                true => format!("the usual one is closed, so the fallback is in use: {servers}"),
                false => format!("the usual one; the fallback is not in use: {servers}"),
            };
            text += &wrap("Way:     ", &way, terminal_width());
        }
        text.extend(self.validation.as_ref().map(ValidationStatus::to_text));
        text += &wrap("Queries: ", &queries, terminal_width());
        text += &format!(
            "Cache:   {} answer{} in {} KiB\n",
            self.cache_entries,
            if self.cache_entries == 1 { "" } else { "s" },
            self.cache_bytes.div_ceil(1024)
        );
        if !self.running {
            text +=
                &format!("\nThe resolver is not running. This was saved {}.\n", ago(self.taken_at));
        }
        text
    }
}
