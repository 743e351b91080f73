//! Whether a name server fails queries that it answers at other times.

use std::{collections::HashSet, hash::Hash};

use super::standing::Standing;
use crate::{
    explain::evidence::{Exchange, Form},
    path::Transport,
    report::ServerReport,
    wire::Rcode,
};

/// The SERVFAILs that neither the question nor the form of the query explains.
pub struct SporadicFailures<'a> {
    pub failed: usize,
    pub asked: usize,
    pub examples: Vec<&'a Exchange>,
}

/// Each reply comes with what was asked and its code. Returns the places of the sporadic failures.
fn among<K: Hash + Eq>(replies: &[(K, Rcode)]) -> Vec<usize> {
    let answered: HashSet<_> = replies
        .iter()
        .filter(|(_, rcode)| rcode.is_about_the_name())
        .map(|(asked, _)| asked)
        .collect();
    let is_sporadic = |&index: &usize| {
        let (asked, rcode) = &replies[index];
        *rcode == Rcode::SERVFAIL && answered.contains(asked)
    };
    (0..replies.len()).filter(is_sporadic).collect()
}

impl<'a> SporadicFailures<'a> {
    pub fn of(standing: &Standing<'a>, report: Option<&ServerReport>) -> Option<Self> {
        let own: Vec<_> = standing.exchanges().filter(|one| one.rcode().is_some()).collect();
        let of_own = |one: &&'a Exchange| {
            let request = &one.request;
            Some(((&request.question, request.manner, request.form == Form::NoEdns), one.rcode()?))
        };
        let own_replies: Vec<_> = own.iter().filter_map(of_own).collect();
        let probed = report.into_iter().flat_map(|report| &report.probes).filter_map(|one| {
            let form =
                (one.transport == Transport::Tcp, one.edns_size, one.dnssec_ok, one.sent_bytes);
            Some(((&one.question, form), one.rcode.as_ref()?.parse().ok()?))
        });
        let probed: Vec<_> = probed.collect();
        let examples: Vec<_> = among(&own_replies).into_iter().map(|index| own[index]).collect();
        let failed = examples.len() + among(&probed).len();
        (failed > 0).then_some(Self { failed, asked: own.len() + probed.len(), examples })
    }
}
