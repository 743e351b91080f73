//! Runs every stage over the evidence.

use super::{
    Evidence, ProbeConfig, ProbeQuery, ProbeScope, Purpose, SendMethod, checks,
    contact::{self, Contact},
    experiment::{NextTrials, StageResult},
    interception,
    plan::PathPlan,
    sizes::{
        answers::ReplySizeStage,
        candidates::{CandidateSearch, Candidates},
        completeness, queries, responder,
    },
    trace,
};
use crate::{
    path::{DirectionVerdict, EdnsSupport, Fragments, LimitedBy, Reach, UnknownReason, Verdict},
    wire::{Class, Flags, Nat64Prefix, Query, Question, RecordType, ipv4only_arpa},
};

/// Stages run side by side, each with one round of trials at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Contact,
    Udp,
    Tcp,
    Edns,
    DnssecOk,
    ToServer,
    Candidates,
    RecursiveCandidates,
    FromServer,
    Completeness,
    Interception,
    Sizes,
    Trace,
    Checks,
    Dns64,
}

impl Stage {
    /// What it finds out, for those who are told that it has not.
    fn subject(self) -> &'static str {
        match self {
            Self::Contact | Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Edns => "EDNS and all sizes",
            Self::DnssecOk => "the DO bit and large answers",
            Self::ToServer | Self::Sizes => "large queries",
            Self::Candidates | Self::RecursiveCandidates | Self::FromServer => "large answers",
            Self::Completeness => "whether answers come whole",
            Self::Interception => "interception",
            Self::Trace => "the trace",
            Self::Checks => "the plan's checks",
            Self::Dns64 => "DNS64",
        }
    }
}

/// What a probe that was ended early has not settled.
pub fn untested(config: &ProbeConfig, evidence: &Evidence) -> Vec<&'static str> {
    let mut subjects: Vec<_> =
        judge(config, evidence).needs.iter().map(|(stage, _)| stage.subject()).collect();
    if subjects.contains(&Stage::Udp.subject()) {
        subjects.push(Stage::Edns.subject());
    }
    subjects.sort_unstable();
    subjects.dedup();
    subjects
}

/// The verdict so far, and the trials that it still needs.
#[derive(Default)]
pub struct InterimVerdict {
    /// As far as the evidence goes.
    pub verdict: Verdict,
    pub needs: Vec<(Stage, NextTrials)>,
}

pub fn judge(config: &ProbeConfig, evidence: &Evidence) -> InterimVerdict {
    let mut judgement = InterimVerdict::default();
    match judgement.take(Stage::Contact, contact::establish(config, evidence)) {
        Some(Some(contact)) => judgement.examine(&contact),
        Some(None) => {
            judgement.verdict.udp = Some(contact::manner_of_failure(evidence, SendMethod::Udp));
            judgement.verdict.tcp = Some(contact::manner_of_failure(evidence, SendMethod::TCP));
            judgement.leave_untested(UnknownReason::NoUdp);
        }
        None => {}
    }
    let (controls, verdict) = (evidence.controls(), &mut judgement.verdict);
    (verdict.controls_sent, verdict.controls_lost) =
        (controls.answered + controls.lost, controls.lost);
    verdict.has_gone_silent = evidence.has_gone_silent();
    verdict.is_finished = judgement.needs.is_empty();
    judgement
}

impl InterimVerdict {
    fn take<T>(&mut self, stage: Stage, step: StageResult<T>) -> Option<T> {
        step.map_err(|need| self.needs.push((stage, need))).ok()
    }

    fn leave_untested(&mut self, unknown_reason: UnknownReason) {
        self.verdict.to_server = DirectionVerdict::untested(unknown_reason);
        self.verdict.from_server = DirectionVerdict::untested(unknown_reason);
    }

    fn examine(&mut self, contact: &Contact<'_>) {
        let (config, question) = (contact.forms.config, &contact.forms.question);
        self.verdict.substitute_question = (*question != config.question).then(|| question.clone());
        self.verdict.udp = self.take(Stage::Udp, contact.reach(SendMethod::Udp));
        self.verdict.tcp = self.take(Stage::Tcp, contact.reach(SendMethod::TCP));
        let Some(udp) = self.verdict.udp else { return };
        let Some(edns) = self.take(Stage::Edns, contact.edns()) else { return };
        (self.verdict.edns, self.verdict.edns_failure) = (edns.support, edns.failure);

        let checks = checks::run(contact, edns.support);
        self.verdict.checks = self.take(Stage::Checks, checks).unwrap_or_default();
        self.verdict.nat64 = self.take(Stage::Dns64, nat64_prefixes(contact)).flatten();
        match &config.plan.path {
            None => self.leave_untested(UnknownReason::NotPlanned),
            Some(_) if udp != Reach::Works => self.leave_untested(UnknownReason::NoUdp),
            Some(plan) => {
                match config.pads_queries {
                    true => self.measure_queries(contact, plan),
                    false => {
                        self.verdict.to_server =
                            DirectionVerdict::untested(UnknownReason::NotPlanned)
                    }
                }
                self.measure_replies(contact, plan);
                self.look_for_interception(contact);
            }
        }
    }

    fn measure_queries(&mut self, contact: &Contact<'_>, plan: &PathPlan) {
        if contact.evidence.reply_to(&contact.forms.with_option()).is_none() {
            self.verdict.to_server = DirectionVerdict::untested(UnknownReason::NoEdns);
            return;
        }
        let first =
            queries::with_search(contact, &contact.forms, plan, self.verdict.tcp, |search| {
                let mut direction = DirectionVerdict::default();
                queries::measure(contact, search, &mut direction).map(|()| direction)
            });
        // Unreliable fragments would pass a second opinion by chance.
        let lost = first.ok().filter(|direction| direction.fragments != Fragments::Unreliable);
        let is_behind = match lost.and_then(|direction| direction.smallest_lost) {
            Some(lost) => self.take(Stage::ToServer, queries::is_lost_behind_server(contact, lost)),
            None => Some(false),
        };
        let Some(is_behind) = is_behind else { return };
        let forms = if is_behind { contact.forms.local() } else { contact.forms.clone() };
        queries::with_search(contact, &forms, plan, self.verdict.tcp, |search| {
            let mut direction = DirectionVerdict::default();
            let step = queries::measure(contact, search, &mut direction);
            direction.is_finished = self.take(Stage::ToServer, step).is_some();
            if direction.is_finished {
                let sizes = queries::fixed_sizes(search);
                self.verdict.sizes = self.take(Stage::Sizes, sizes).unwrap_or_default();
            }
            if contact.forms.config.trace {
                self.verdict.trace = self.take(Stage::Trace, trace::walk(search, &direction));
            }
            self.verdict.to_server = direction;
        });
    }

    fn measure_replies(&mut self, contact: &Contact<'_>, plan: &PathPlan) {
        let mut direction = DirectionVerdict::default();
        let step = responder::measure(contact, plan, self.verdict.tcp, &mut direction);
        direction.is_finished = match self.take(Stage::FromServer, step) {
            None => false,
            Some(true) => true,
            Some(false) => {
                let is_finished = self.measure_answers(contact, plan, &mut direction).is_some();
                direction.largest = contact.evidence.largest_udp_reply(direction.smallest_lost);
                is_finished
            }
        };
        if self.verdict.delivery.tcp_stall.is_some() && direction.smallest_lost.is_none() {
            direction.limited_by = LimitedBy::PathMtu;
        }
        self.verdict.from_server = direction;
    }

    /// `None` while there is more to do.
    fn measure_answers(
        &mut self,
        contact: &Contact<'_>,
        plan: &PathPlan,
        direction: &mut DirectionVerdict,
    ) -> Option<()> {
        if self.verdict.edns == EdnsSupport::Unsupported {
            direction.unknown_reason = UnknownReason::NoEdns;
            return Some(());
        }
        let scope = contact.forms.config.scope;
        if scope == ProbeScope::Diagnosis {
            self.verdict.dnssec_ok = self.take(Stage::DnssecOk, contact.dnssec_ok())?;
        }
        let (tcp, to_server) = (self.verdict.tcp?, &self.verdict.to_server.clone());
        let search = CandidateSearch { contact, tcp, dnssec_ok: self.verdict.dnssec_ok };
        let is_any_lost = |candidates: &Candidates| {
            ReplySizeStage { contact, plan, tcp, candidates, to_server }.is_any_lost()
        };
        let mut candidates = self.take(Stage::Candidates, search.at_hand(is_any_lost))?;
        // These may be slow to come, so the rest goes on meanwhile.
        let recursive = self.take(Stage::RecursiveCandidates, search.recursive());
        let are_all_known = recursive.map(|more| candidates.extend(more));

        let candidates = &candidates;
        if scope == ProbeScope::Diagnosis {
            let delivery = completeness::check(contact, tcp, candidates);
            self.verdict.delivery = self.take(Stage::Completeness, delivery).unwrap_or_default();
        }
        let step = ReplySizeStage { contact, plan, tcp, candidates, to_server }.measure(direction);
        self.take(Stage::FromServer, step).and(are_all_known)
    }

    fn look_for_interception(&mut self, contact: &Contact<'_>) {
        let (config, verdict) = (contact.forms.config, &self.verdict);
        // The trace goes first, since routers ration the errors that both draw.
        let is_tracing = self.needs.iter().any(|(stage, _)| *stage == Stage::Trace);
        let Some(tcp) =
            verdict.tcp.filter(|_| config.scope == ProbeScope::Diagnosis && !is_tracing)
        else {
            return;
        };
        let step = interception::examine(contact, verdict.edns, tcp, verdict.trace.as_ref());
        self.verdict.interception = self.take(Stage::Interception, step).flatten();
        let is_nearer = (self.verdict.interception.as_ref())
            .is_some_and(|found| found.nearer_than_tcp.or(found.nearer_than_host).is_some());
        if let Some(last) = self.verdict.trace.as_mut().and_then(|trace| trace.hops.last_mut())
            && is_nearer
        {
            // What answered there is not at the server's address.
            last.address = None;
        }
    }
}

/// RFC 7050: a DNS64 gives AAAA records for a name that has none.
fn nat64_prefixes(contact: &Contact<'_>) -> StageResult<Option<Vec<Nat64Prefix>>> {
    let is_worth_asking =
        contact.forms.config.plan.dns64 && contact.forms.question.class == Class::IN;
    if !is_worth_asking {
        return Ok(None);
    }
    let query = Query::recursive(Question::new(ipv4only_arpa(), RecordType::AAAA), None);
    let shape = ProbeQuery::udp(query).by(contact.control.via);
    let reply = contact.try_to_ask(Purpose::Dns64, &shape)?;
    let telling = reply.filter(|r| r.rcode.is_about_the_name() || !r.flags.has(Flags::RA));
    Ok(telling.map(|reply| reply.nat64.clone()))
}
