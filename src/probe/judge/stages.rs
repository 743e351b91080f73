//! Runs every stage over the evidence.

use super::{
    Brief, Evidence, Purpose, Shape, Via, checks,
    contact::{self, Contact},
    fate::{Need, Step},
    plan::PathPlan,
    sizes::{
        answers::{Answers, largest_reply},
        queries, responder,
    },
    trace,
    trial::Patience,
};
use crate::{
    path::{Course, Doubt, EdnsSupport, Reach, Verdict},
    wire::{Class, Flags, Nat64Prefix, Query, Question, RecordType, ipv4only_arpa},
};

/// Stages run side by side, each with one round of trials at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Contact,
    Udp,
    Tcp,
    Edns,
    ToServer,
    FromServer,
    Sizes,
    Trace,
    Checks,
    Dns64,
}

#[derive(Default)]
pub struct Judgement {
    /// As far as the evidence goes.
    pub verdict: Verdict,
    pub needs: Vec<(Stage, Need)>,
}

pub fn judge(brief: &Brief, evidence: &Evidence) -> Judgement {
    let mut judgement = Judgement::default();
    match judgement.take(Stage::Contact, contact::establish(brief, evidence)) {
        Some(Some(contact)) => judgement.examine(&contact),
        Some(None) => {
            judgement.verdict.udp = Some(contact::manner_of_failure(evidence, Via::Udp));
            judgement.verdict.tcp = Some(contact::manner_of_failure(evidence, Via::TCP));
            judgement.leave_untested(Doubt::NoUdp);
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

impl Judgement {
    fn take<T>(&mut self, stage: Stage, step: Step<T>) -> Option<T> {
        step.map_err(|need| self.needs.push((stage, need))).ok()
    }

    fn leave_untested(&mut self, doubt: Doubt) {
        self.verdict.to_server = Course::untested(doubt);
        self.verdict.from_server = Course::untested(doubt);
    }

    fn examine(&mut self, contact: &Contact<'_>) {
        let (brief, question) = (contact.forms.brief, &contact.forms.question);
        self.verdict.substitute_question = (*question != brief.question).then(|| question.clone());
        self.verdict.udp = self.take(Stage::Udp, contact.reach(Via::Udp));
        self.verdict.tcp = self.take(Stage::Tcp, contact.reach(Via::TCP));
        let Some(udp) = self.verdict.udp else { return };
        let Some(edns) = self.take(Stage::Edns, contact.edns()) else { return };
        (self.verdict.edns, self.verdict.is_edns_dropped) = (edns.support, edns.is_dropped);

        let checks = checks::run(contact, edns.support);
        self.verdict.checks = self.take(Stage::Checks, checks).unwrap_or_default();
        self.verdict.nat64 = self.take(Stage::Dns64, nat64_prefixes(contact)).flatten();
        match &brief.plan.path {
            None => self.leave_untested(Doubt::NotPlanned),
            Some(_) if udp != Reach::Works => self.leave_untested(Doubt::NoUdp),
            Some(plan) => {
                self.weigh_queries(contact, plan);
                self.weigh_replies(contact, plan);
            }
        }
    }

    fn weigh_queries(&mut self, contact: &Contact<'_>, plan: &PathPlan) {
        if contact.evidence.reply_to(&contact.forms.with_option()).is_none() {
            self.verdict.to_server = Course::untested(Doubt::NoEdns);
            return;
        }
        queries::with_scale(contact, plan, self.verdict.tcp, |scale| {
            let mut course = Course::default();
            let step = queries::measure(contact, scale, &mut course);
            course.is_finished = self.take(Stage::ToServer, step).is_some();
            if course.is_finished {
                let sizes = queries::fixed_sizes(scale);
                self.verdict.sizes = self.take(Stage::Sizes, sizes).unwrap_or_default();
            }
            if contact.forms.brief.trace {
                self.verdict.trace = self.take(Stage::Trace, trace::walk(scale, &course));
            }
            self.verdict.to_server = course;
        });
    }

    fn weigh_replies(&mut self, contact: &Contact<'_>, plan: &PathPlan) {
        let mut course = Course::default();
        let verdict = &self.verdict;
        let step =
            responder::measure(contact, plan, verdict.tcp, &mut course).and_then(|is_responder| {
                if is_responder {
                    return Ok(());
                }
                let step = match (verdict.edns, verdict.tcp) {
                    (EdnsSupport::Unsupported, _) => {
                        course.doubt = Doubt::NoEdns;
                        Ok(())
                    }
                    (_, Some(tcp)) => Answers { contact, plan, tcp, to_server: &verdict.to_server }
                        .measure(&mut course),
                    (_, None) => Err(Need::default()),
                };
                course.largest = largest_reply(contact, &course);
                step
            });
        course.is_finished = self.take(Stage::FromServer, step).is_some();
        self.verdict.from_server = course;
    }
}

/// RFC 7050: a DNS64 gives AAAA records for a name that has none.
fn nat64_prefixes(contact: &Contact<'_>) -> Step<Option<Vec<Nat64Prefix>>> {
    let is_worth_asking =
        contact.forms.brief.plan.dns64 && contact.forms.question.class == Class::IN;
    if !is_worth_asking {
        return Ok(None);
    }
    let query = Query::recursive(Question::new(ipv4only_arpa(), RecordType::AAAA), None);
    let shape = Shape::udp(query).by(contact.control.via);
    // Silence is worth another try only where packets are being lost.
    let tries = if contact.evidence.controls().lost > 0 { 4 } else { 1 };
    match contact.evidence.reply_to(&shape) {
        Some(reply) => {
            let is_telling = reply.rcode.is_about_the_name() || !reply.flags.has(Flags::RA);
            Ok(is_telling.then(|| reply.nat64.clone()))
        }
        None if contact.evidence.tally(&shape).tried >= tries => Ok(None),
        None => Err(Need(vec![shape.trial(Purpose::Dns64).waiting(Patience::Optional)])),
    }
}
