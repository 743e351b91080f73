//! Runs the probe's judge on a server at which an exchange was lost.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::future::{join, join_all};
use tokio::time::{Instant, sleep_until};

use crate::{
    path::{Family, Fragments, LargeQuestion, Reach, Verdict},
    probe::{
        self,
        judge::{Pace, Plan, ProbeConfig, ProbeQuery, ProbeScope, SendMethod},
    },
    wire::{CLASSIC_UDP_SIZE, Edns, Flags, Header, Name, Query, Question, RecordType, USUAL_MTU},
};

const TIME_LIMIT: Duration = Duration::from_millis(4000);
const TIMEOUT: Duration = Duration::from_millis(1500);
const LARGEST: u16 = 4096;
/// Sizes that are tried at once.
const FAN_OUT: u16 = 8;
const ROUND_TIME: Duration = Duration::from_millis(250);

/// What the path to one server does to one answer.
pub struct PathCheck {
    pub server: SocketAddr,
    pub lost: LargeQuestion,
    pub verdict: Verdict,
    /// The size of the answer, if that could be had.
    pub size: Option<u16>,
    /// Whether TCP fails to a server of another zone too, or this is the root.
    pub is_tcp_blocked_here: bool,
}

/// No query is padded, so any server may be checked. `other` is a server that has answered.
pub async fn check_path(
    server: SocketAddr,
    zone: &Name,
    lost: LargeQuestion,
    other: Option<SocketAddr>,
) -> Option<PathCheck> {
    let small = Question::new(zone.clone(), RecordType::SOA);
    let usual = ProbeConfig::new(
        Arc::new(Plan::quick().without_made_up_names()),
        server.ip(),
        rand::random(),
    );
    let config = ProbeConfig {
        question: small.clone(),
        large: vec![lost.clone()],
        scope: ProbeScope::Mode,
        pads_queries: false,
        timeout: TIMEOUT,
        ..usual
    };
    let judging =
        probe::run(server, config, Pace::Brisk, sleep_until(Instant::now() + TIME_LIMIT), |_| {});
    let control = async {
        let over_tcp = ProbeQuery::udp(Query::recursive(small, None)).by(SendMethod::TCP);
        Some(probe::ask(other?, &over_tcp, TIMEOUT).await.ok()?.is_none())
    };
    let (probed, (size, is_blocked)) = join(judging, join(size_of(server, &lost), control)).await;
    Some(PathCheck {
        server,
        lost,
        verdict: probed.ok()?.verdict,
        size,
        is_tcp_blocked_here: is_blocked == Some(true) || zone.is_root(),
    })
}

/// The size of an answer that never arrives: the least that can be advertised without drawing TC.
async fn size_of(server: SocketAddr, lost: &LargeQuestion) -> Option<u16> {
    let is_truncated = async |size: u16| {
        let query = ProbeQuery::udp(Query::recursive(
            lost.question.clone(),
            Some(Edns::new(size).with_dnssec(lost.dnssec)),
        ));
        let reply = probe::ask(server, &query, ROUND_TIME).await.ok().flatten();
        reply
            .and_then(|bytes| Header::read(&bytes))
            .is_some_and(|header| header.flags.has(Flags::TC))
    };
    if !is_truncated(CLASSIC_UDP_SIZE).await || is_truncated(LARGEST).await {
        return None;
    }
    let (mut truncated, mut fits) = (CLASSIC_UDP_SIZE, LARGEST);
    while fits - truncated > 1 {
        let sizes: Vec<_> = (truncated..fits)
            .step_by((fits - truncated).div_ceil(FAN_OUT).into())
            .skip(1)
            .collect();
        let results = join_all(sizes.iter().map(|&size| is_truncated(size))).await;
        truncated = sizes
            .iter()
            .zip(results)
            .filter(|(_, is_truncated)| *is_truncated)
            .fold(truncated, |_, (&size, _)| size);
        fits = sizes.into_iter().find(|&size| size > truncated).unwrap_or(fits);
    }
    // A lost TC would have passed for an answer that fits.
    (!join_all([fits; 3].map(is_truncated)).await.contains(&true)).then_some(fits)
}

impl PathCheck {
    /// What becomes of the answer over UDP. `None` if nothing is known to be wrong.
    pub fn over_udp(&self) -> Option<String> {
        let back = &self.verdict.from_server;
        let must_fragment = self.size.is_none_or(|size| {
            size > Family::of(self.server.ip()).payload_for(USUAL_MTU).min(back.whole_limit)
        });
        Some(match back.smallest_lost {
            _ if self.verdict.udp? != Reach::Works => "cannot come by UDP, which is blocked".into(),
            Some(_) if back.fragments == Fragments::Blocked && must_fragment => {
                "is lost as fragments".into()
            }
            Some(_) => "is lost over UDP for its size".into(),
            None if back.fragments == Fragments::Unreliable => "is often lost as fragments".into(),
            None if back.truncation.is_some() => "is more than the server sends by UDP".into(),
            None => return None,
        })
    }

    /// What becomes of it over TCP.
    pub fn over_tcp(&self) -> &'static str {
        match self.verdict.tcp {
            Some(Reach::Works) => "it does not come over TCP either",
            Some(Reach::Refused) => "the server refuses TCP",
            Some(Reach::Silent) => "TCP is blocked",
            _ => "TCP fails",
        }
    }

    /// Such as "the 2,100-byte key set of example.org.".
    pub fn subject(&self) -> String {
        let size =
            self.size.map_or(String::new(), |size| format!("{}-byte ", with_separator(size)));
        match &self.lost.question {
            Question { name, kind: RecordType::DNSKEY, .. } => {
                format!("The {size}key set of {name}")
            }
            question => format!("The {size}answer for {question}"),
        }
    }
}

pub fn with_separator(number: u16) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", number / 1000, number % 1000)
    }
}
