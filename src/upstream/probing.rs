//! Runs the probe that a server's path has called for.

use std::{
    future::pending,
    sync::{Arc, LazyLock},
    time::Duration,
};

use super::{
    Upstream,
    policy::{ChosenQuestions, PathState},
};
use crate::{
    net::sys,
    probe::{
        self,
        judge::{Pace, Plan, ProbeConfig, ProbeScope},
    },
    wire::{Question, RecordType},
};

pub async fn probe_upstream(upstream: Arc<Upstream>, plan: Arc<Plan>, questions: ChosenQuestions) {
    let ChosenQuestions { name, large } = questions;
    let (key, cookie) = upstream.on_probe_start();
    let config = ProbeConfig {
        question: Question::new(name.unwrap_or_else(|| upstream.zone.clone()), RecordType::SOA),
        scope: ProbeScope::Mode,
        large,
        key,
        cookie,
        // Root and TLD servers must get none, and the way back is what matters at the others.
        pads_queries: upstream.link().is_none(),
        ..ProbeConfig::new(plan, upstream.address.ip(), rand::random())
    };
    let on_interim = |verdict: &_| upstream.with_path(|path, _| path.on_interim_verdict(verdict));
    let probed = probe::run(upstream.address, config, Pace::Gentle, pending(), on_interim).await;
    let verdict = probed.as_ref().ok().map(|probed| &probed.verdict);
    upstream.with_path(|path, now| path.on_verdict(verdict, now, rand::random()));
    if let (Some(link), Some(verdict)) =
        (upstream.link(), verdict.filter(|verdict| verdict.is_finished && verdict.is_reachable()))
    {
        let (found, mut link, now) =
            (upstream.with_path(|path, _| path.saved_mode()), link.state.lock(), sys::now());
        let before: Vec<_> = link.faults(now).collect();
        link.on_probe(
            upstream.address.ip(),
            &upstream.zone,
            &found,
            verdict.from_server.largest,
            now,
        );
        for fault in link.faults(now).filter(|fault| !before.contains(fault)) {
            tracing::info!(
                "several unrelated servers show that {fault}, so the cause is probably near this host"
            );
        }
    }
}

/// Starts the probe of an authoritative server, if one is due and not too many are under way.
pub fn probe_on_need(upstream: &Arc<Upstream>) {
    const SOON: Duration = Duration::from_secs(2);
    static PLAN: LazyLock<Arc<Plan>> =
        LazyLock::new(|| Arc::new(Plan::quick().without_made_up_names()));
    let Some(link) = upstream.link().filter(|_| upstream.state.lock().path.is_due(sys::now()))
    else {
        return;
    };
    let Ok(permit) = Arc::clone(&link.probes).try_acquire_owned() else { return };
    let start = |upstream: &Upstream| upstream.with_path(|path, now| path.start_probe(now));
    let (Some(mut questions), upstream) = (start(upstream), Arc::clone(upstream)) else { return };
    tokio::spawn(async move {
        let _permit = permit;
        loop {
            probe_upstream(Arc::clone(&upstream), Arc::clone(&PLAN), questions).await;
            // What a lookup has met meanwhile is probed too, though no other may come to start that.
            let soon =
                |path: &mut PathState, now| path.next_probe(now).filter(|&at| at < now + SOON);
            let Some(due) = upstream.with_path(soon) else { return };
            tokio::time::sleep_until(due.into()).await;
            let Some(next) = start(&upstream) else { return };
            questions = next;
        }
    });
}
