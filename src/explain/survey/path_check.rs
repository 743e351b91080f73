//! Runs the probe on a server at which an answer was lost.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::future::{join, join_all};
use tokio::time::sleep;

use super::Survey;
use crate::{
    explain::evidence::{PathCheck, Request},
    path::LargeQuestion,
    probe::{
        self,
        judge::{Pace, Plan, ProbeConfig, ProbeQuery, ProbeScope},
    },
    wire::{CLASSIC_UDP_SIZE, Edns, Flags, Header, Name, Query, Question, RecordType},
};

const TIME_LIMIT: Duration = Duration::from_millis(4000);
const TIMEOUT: Duration = Duration::from_millis(1500);
const LARGEST: u16 = 4096;
/// Sizes that are tried at once.
const FAN_OUT: u16 = 8;

/// No query is padded, so any server may be checked.
pub async fn check_path(survey: &Survey, lost: Request, zone: Name) {
    let (server, wait) = (lost.server, survey.interval());
    (survey.progress)(&format!("probing the path to {}", server.ip()));
    let large = LargeQuestion { question: lost.question.clone(), dnssec: true };
    let plan = Arc::new(Plan::quick().without_made_up_names());
    let config = ProbeConfig {
        question: Question::new(zone, RecordType::SOA),
        large: vec![large.clone()],
        scope: ProbeScope::Mode,
        pads_queries: false,
        timeout: TIMEOUT.max(wait * 2),
        ..ProbeConfig::new(plan, server.ip(), rand::random())
    };
    let probing = probe::run(server, config, Pace::Brisk, sleep(TIME_LIMIT.max(wait * 8)), |_| {});
    if let (Ok(probed), size) = join(probing, size_of(server, &large, wait)).await {
        survey.evidence().paths.push(PathCheck { lost, verdict: probed.verdict, size });
    }
}

/// The size of an answer that never arrives: the least that can be advertised without drawing TC.
async fn size_of(server: SocketAddr, lost: &LargeQuestion, wait: Duration) -> Option<u16> {
    let is_truncated = async |size: u16| {
        let query = ProbeQuery::udp(Query::recursive(
            lost.question.clone(),
            Some(Edns::new(size).with_dnssec(lost.dnssec)),
        ));
        let reply = probe::ask(server, &query, wait).await.ok().flatten();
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
