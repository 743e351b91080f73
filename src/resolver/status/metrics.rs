//! The status for Prometheus, over as little HTTP as that takes.

use std::{fmt, io, net::SocketAddr, sync::Arc, time::Duration};

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet, text},
    metrics::{MetricType, counter::ConstCounter, gauge::ConstGauge},
    registry::Registry,
};
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    time::timeout,
};

use super::StatusSnapshot;
use crate::{
    net::listen,
    report::word,
    resolver::{counters::LookupTimes, service::Service},
    upstream::{ServerState, ServerStatus},
};

const MAX_SCRAPERS: usize = 16;
const MAX_REQUEST_LEN: u64 = 8192;
const TIMEOUT: Duration = Duration::from_secs(5);

type Labels = Vec<(&'static str, String)>;

fn family<M: EncodeMetric>(
    encoder: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = (Labels, M)>,
) -> fmt::Result {
    let mut samples = samples.into_iter().peekable();
    let Some(kind) = samples.peek().map(|(_, metric)| metric.metric_type()) else { return Ok(()) };
    let mut family = encoder.encode_descriptor(name, help, None, kind)?;
    for (labels, metric) in samples {
        if labels.is_empty() {
            return metric.encode(family);
        }
        metric.encode(family.encode_family(&labels)?)?;
    }
    Ok(())
}

/// Every label is an address or one of our own words, so none needs escaping.
impl Collector for StatusSnapshot {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let encoder = &mut encoder;
        let queries = self
            .queries
            .iter()
            .map(|(what, &count)| (vec![("outcome", what.clone())], ConstCounter::new(count)));
        family(encoder, "queries", "Messages from clients, by what became of them.", queries)?;
        for (name, help, value) in [
            ("lookups_in_flight", "Questions being asked upstream.", self.lookups_in_flight),
            ("cache_entries", "Answers in the cache.", self.cache_entries),
            ("cache_bytes", "Memory that the cache uses.", self.cache_bytes),
        ] {
            family(encoder, name, help, [(Labels::new(), ConstGauge::new(value as f64))])?;
        }

        let known = self
            .recursion
            .iter()
            .map(|recursion| (Labels::new(), ConstGauge::new(recursion.known_servers as f64)));
        family(
            encoder,
            "authoritative_servers",
            "Addresses of name servers that are known.",
            known,
        )?;
        let intercepted = self
            .recursion
            .iter()
            .map(|recursion| (Labels::new(), ConstGauge::new(f64::from(recursion.intercepted))));
        family(
            encoder,
            "intercepted",
            "1 while a resolver answers in place of all name servers.",
            intercepted,
        )?;
        let in_use = self
            .fallback
            .iter()
            .map(|fallback| (Labels::new(), ConstGauge::new(f64::from(fallback.in_use))));
        family(encoder, "fallback_in_use", "1 while lookups go to the fallback.", in_use)?;
        let behind = self.validation.iter().map(|validation| {
            (Labels::new(), ConstGauge::new(f64::from(validation.clock_behind.is_some())))
        });
        family(
            encoder,
            "clock_behind",
            "1 while the root shows that the clock is behind.",
            behind,
        )?;
        let faults = self.recursion.iter().flat_map(|recursion| &recursion.link_faults);
        let faults = faults.map(|link| {
            (
                vec![("ip_version", link.ip_version.to_string()), ("fault", word(link.fault))],
                ConstGauge::new(1.0),
            )
        });
        family(
            encoder,
            "link_fault",
            "Always 1; a fault that is believed to be near this host.",
            faults,
        )?;

        let labelled = || {
            let label = |server: &ServerStatus| {
                ("upstream", SocketAddr::new(server.address, server.port).to_string())
            };
            self.servers.iter().map(move |server| (vec![label(server)], server))
        };
        let modes = labelled().map(|(mut labels, server)| {
            labels.extend([
                ("transport", word(server.mode.transport)),
                ("reason", word(server.reason)),
            ]);
            (labels, ConstGauge::new(1.0))
        });
        family(
            encoder,
            "upstream_mode",
            "Always 1; the labels give the transport and the reason.",
            modes,
        )?;

        type Read<T> = fn(&ServerStatus) -> T;
        let gauges: [(&str, &str, Read<Option<f64>>); 5] = [
            ("upstream_edns_size_bytes", "The size advertised; 0 without EDNS.", |s| {
                Some(s.mode.edns_size.unwrap_or(0).into())
            }),
            ("upstream_up", "0 while it is failing or looping.", |s| {
                Some(u8::from(s.state == ServerState::Up).into())
            }),
            ("upstream_round_trip_seconds", "Smoothed round trip.", |s| {
                s.round_trip_ms.map(|ms| ms / 1000.0)
            }),
            ("upstream_mode_since_seconds", "Unix time of the last change of mode.", |s| {
                Some(s.since.unix_seconds() as f64)
            }),
            ("upstream_next_probe_seconds", "Unix time of the next probe.", |s| {
                s.next_probe.map(|at| at.unix_seconds() as f64)
            }),
        ];
        for (name, help, read) in gauges {
            let samples = labelled()
                .filter_map(|(labels, server)| Some((labels, ConstGauge::new(read(server)?))));
            family(encoder, name, help, samples)?;
        }
        let counters: [(&str, &str, Read<u64>); 7] = [
            ("upstream_udp_queries", "Queries sent over UDP.", |s| s.counters.udp_queries),
            ("upstream_tcp_queries", "Queries sent over TCP.", |s| s.counters.tcp_queries),
            ("upstream_answers", "Lookups that it answered.", |s| s.counters.answers),
            ("upstream_truncated", "Truncated replies.", |s| s.counters.truncated),
            ("upstream_failures", "Lookups that failed there.", |s| s.counters.failures),
            ("upstream_discarded", "Replies that were mismatched, damaged or unverified.", |s| {
                s.counters.discarded
            }),
            ("upstream_probes", "Probes started.", |s| s.counters.probes),
        ];
        counters.into_iter().try_for_each(|(name, help, read)| {
            family(
                encoder,
                name,
                help,
                labelled().map(|(labels, server)| (labels, ConstCounter::new(read(server)))),
            )
        })
    }
}

impl Collector for LookupTimes {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let (help, count) = (
            "How long clients have waited for lookups.",
            self.buckets.iter().map(|(_, count)| count).sum(),
        );
        encoder
            .encode_descriptor("lookup_duration_seconds", help, None, MetricType::Histogram)?
            .encode_histogram::<NoLabelSet>(self.total.as_secs_f64(), count, &self.buckets, None)
    }
}

pub async fn serve_metrics(listener: TcpListener, service: Arc<Service>) {
    let serve = |stream, _| timeout(TIMEOUT, respond(stream, Arc::clone(&service)));
    listen::serve_clients(listener, MAX_SCRAPERS, serve).await;
}

/// Reads an HTTP request's head, and returns whether it asks for the metrics.
pub async fn read_request(source: impl AsyncRead + Unpin) -> io::Result<bool> {
    let mut lines = BufReader::new(source.take(MAX_REQUEST_LEN)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}
    let mut words = request.split([' ', '?']);
    Ok(matches!((words.next(), words.next()), (Some("GET"), Some("/metrics" | "/"))))
}

async fn respond(mut stream: TcpStream, service: Arc<Service>) -> io::Result<()> {
    let (status, kind, body) = match read_request(&mut stream).await? {
        true => {
            let mut registry = Registry::with_prefix("dnsfit");
            registry.register_collector(Box::new(StatusSnapshot::take(&service).0));
            registry.register_collector(Box::new(service.counters.lookup_times()));
            let mut body = String::new();
            text::encode(&mut body, &registry).map_err(io::Error::other)?;
            ("200 OK", "application/openmetrics-text; version=1.0.0; charset=utf-8", body)
        }
        false => ("404 Not Found", "text/plain", "Try GET /metrics.\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + &body).as_bytes()).await
}
