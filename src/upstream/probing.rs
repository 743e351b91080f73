//! Runs the probe that a server's path has called for.

use std::{future::pending, sync::Arc};

use super::{Upstream, policy::ChosenQuestions};
use crate::{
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
        ..ProbeConfig::new(plan, upstream.address.ip(), rand::random())
    };
    let on_interim = |verdict: &_| upstream.with_path(|path, _| path.on_interim_verdict(verdict));
    let probed = probe::run(upstream.address, config, Pace::Gentle, pending(), on_interim).await;
    let verdict = probed.as_ref().ok().map(|probed| &probed.verdict);
    upstream.with_path(|path, now| path.on_verdict(verdict, now, rand::random()));
}
