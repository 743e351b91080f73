//! A plan's checks: one query each, and what its reply must look like.

use super::{
    ProbeQuery, Purpose, Reply, SendMethod,
    contact::Contact,
    experiment::{StageResult, all},
    plan::{AnswerExpectation, Check, CheckTransport, Flag},
};
use crate::{
    input::AnyCase,
    path::{CheckOutcome, CheckResult, EdnsSupport},
    wire::{Edns, Flags, OptionCode, Query, Question},
};

pub fn run(contact: &Contact<'_>, edns: EdnsSupport) -> StageResult<Vec<CheckResult>> {
    let checks = &contact.forms.config.plan.checks.0;
    if checks.is_empty() {
        return Ok(Vec::new());
    }
    let plain = contact.ask(Purpose::Check, contact.forms.plain().by(contact.control.via))?;
    let usual = plain.unwrap_or(contact.reply);
    // RFC 8906 section 8: ask a recursive server for recursion, and an authoritative one not.
    let recursion = Flags::RD.when(usual.flags.has(Flags::RA) || !usual.flags.has(Flags::AA));
    let replies = all(checks.iter().map(|check| {
        contact.ask(Purpose::Check, check.shape(&contact.forms.question, recursion))
    }))?;
    let has_do =
        |reply: &&Reply| reply.edns.as_ref().is_some_and(|edns| edns.flags & Edns::DNSSEC_OK != 0);
    let echoes_do = replies.iter().flatten().any(has_do);
    all(checks.iter().zip(replies).map(|(check, reply)| {
        let is_applicable = check.edns.is_none() || edns != EdnsSupport::Unsupported;
        let problems =
            reply.filter(|_| is_applicable).map(|reply| check.problems(reply, usual, echoes_do));
        let outcome = match (reply, &problems) {
            (None, _) => CheckOutcome::NoReply,
            (_, None) => CheckOutcome::NotApplicable,
            (_, Some(problems)) if problems.is_empty() => CheckOutcome::Pass,
            _ => CheckOutcome::Fail,
        };
        let (name, rcode) = (check.name.0.clone(), reply.map(|reply| reply.rcode.to_string()));
        Ok(CheckResult { name, outcome, rcode, problems: problems.unwrap_or_default() })
    }))
}

impl Check {
    fn shape(&self, small: &Question, recursion: Flags) -> ProbeQuery {
        let kind = self.kind.as_ref().map_or(small.kind, |kind| kind.0);
        let opcode = Flags::for_opcode(self.opcode.map_or(0, |opcode| opcode.0 as u8));
        let first_flags = opcode | recursion.when(!self.header_only);
        let edns = self.edns.as_ref().map(|edns| Edns {
            version: edns.version,
            flags: edns.flags,
            options: edns
                .options
                .0
                .iter()
                .map(|o| (OptionCode(o.code), o.data.0.clone()))
                .collect(),
            ..Edns::new(edns.size.unwrap_or(1232))
        });
        let query = Query {
            question: (!self.header_only).then(|| Question { kind, ..small.clone() }),
            flags: self.flags.iter().fold(first_flags, |flags, flag| flags | flag.0.bit()),
            edns,
        };
        ProbeQuery::udp(query).by(if self.transport == Some(AnyCase(CheckTransport::Tcp)) {
            SendMethod::TCP
        } else {
            SendMethod::Udp
        })
    }

    fn problems(&self, reply: &Reply, usual: &Reply, echoes_do: bool) -> Vec<String> {
        let expect = &self.expect;
        let rcode = expect.rcode.as_ref().map_or(usual.rcode, |rcode| rcode.0);
        if reply.rcode != rcode {
            return vec![format!("{} instead of {rcode}", reply.rcode)];
        }
        let opcode = Flags::for_opcode(self.opcode.map_or(0, |opcode| opcode.0 as u8));
        let lacks_answer = reply.answers == 0 && usual.answers > 0 && !reply.is_truncated();
        let lacks_aa =
            rcode == usual.rcode && usual.flags.has(Flags::AA) && !reply.flags.has(Flags::AA);
        let mut problems = described([
            (reply.flags.only(Flags::OPCODE) != opcode, "the opcode is not echoed"),
            (expect.answer.0 == AnswerExpectation::Usual && lacks_answer, "the answer is missing"),
            (
                expect.answer.0 == AnswerExpectation::Empty && reply.answers > 0,
                "the answer is not empty",
            ),
            (lacks_aa, "AA is clear"),
        ]);
        let has = |flag: &&AnyCase<Flag>| reply.flags.has(flag.0.bit());
        problems.extend(
            expect.set.iter().filter(|f| !has(f)).map(|f| format!("{} is clear", f.0.name())),
        );
        problems.extend(expect.clear.iter().filter(has).map(|f| format!("{} is set", f.0.name())));
        problems.extend(self.edns_problems(reply, echoes_do));
        let echoed =
            expect.absent_options.iter().filter(|&&code| reply.has_option(OptionCode(code)));
        problems.extend(echoed.map(|code| format!("option {code} is echoed")));
        problems
    }

    /// What RFC 6891 and RFC 3225 ask of every reply.
    fn edns_problems(&self, reply: &Reply, echoes_do: bool) -> Vec<String> {
        match (&self.edns, &reply.edns) {
            (None, None) => Vec::new(),
            (None, Some(_)) => vec!["there is an OPT record, though the query had none".into()],
            (Some(_), None) => vec!["the OPT record is missing".into()],
            (Some(asked), Some(got)) => {
                let lost_do = asked.flags & !got.flags & Edns::DNSSEC_OK != 0;
                described([
                    (got.version != 0, "the EDNS version is not 0"),
                    (got.flags & !Edns::DNSSEC_OK != 0, "an unknown EDNS flag is set"),
                    (lost_do && (reply.is_signed || echoes_do), "DO is not echoed"),
                ])
            }
        }
    }
}

fn described<const N: usize>(tests: [(bool, &str); N]) -> Vec<String> {
    tests.into_iter().filter(|(holds, _)| *holds).map(|(_, text)| text.to_owned()).collect()
}
