//! Validates each server's replies, and holds their signatures and proofs to the RFCs.

use crate::{
    dnssec::{Denials, Rrsig, Security},
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Visit},
        judge::{
            clock::{Clock, TOLERANCE},
            problem::{about, called, date},
            replay::Replay,
            zone::{
                replies::ServerReplies,
                symptom::{Symptom, sum_up},
            },
        },
        types::{Fixer, Impact, Problem},
    },
    lookup::{BogusReason, Failure, WorkBudget, ZoneFault},
    wire::{ChainEnd, Name, Question, RecordType, Response, Sections},
};

const RESIGN: &str = "Sign the zone again, and check that every server has the signed copy.";
const UPDATE_SIGNER: &str =
    "Update the signer, which is often the load balancer, or tell its vendor.";
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
/// The root is signed anew each day, so a clock that is slower than this shows there.
const UNNOTICED_SLOWNESS: i64 = 25 * HOUR;

/// The code, what the servers give, and the fix.
fn describe(reason: BogusReason) -> (ProblemCode, &'static str, &'static str) {
    use BogusReason::*;
    match reason {
        SignatureExpired => (
            ProblemCode::SignatureExpired,
            "a signature that has expired",
            "Sign the zone again, and turn on automatic signing.",
        ),
        SignatureNotYetValid => (
            ProblemCode::SignatureNotYetValid,
            "a signature that is not yet valid",
            "Set the signer's clock, and sign the zone again.",
        ),
        NoMatchingKey => (
            ProblemCode::DsMatchesNoKey,
            "no signing key that matches the DS record in the parent zone",
            "Replace or remove the DS record at the registrar, or put the old key back.",
        ),
        ProofMissing => (
            ProblemCode::MissingProof,
            "a denial without the NSEC or NSEC3 records that prove it",
            RESIGN,
        ),
        SignatureMissing => (
            ProblemCode::SignatureMissing,
            "records without signatures, though the zone is marked as signed",
            "Sign the zone, or remove its DS record at the registrar.",
        ),
        UnknownKey => (
            ProblemCode::SignatureInvalid,
            "a signature by a key that the zone does not publish",
            RESIGN,
        ),
        SignatureInvalid => {
            (ProblemCode::SignatureInvalid, "a signature that does not match its records", RESIGN)
        }
        TooCostly => (
            ProblemCode::TooMuchWork,
            "more keys, signatures or hashes to try than a validator will",
            "Sign the zone with few keys, whose tags differ.",
        ),
    }
}

/// The seconds from `unix_time` to the start and the end of each of the zone's signatures.
fn validities<'a>(
    exchanges: impl IntoIterator<Item = &'a Exchange>,
    zone: &Name,
    unix_time: u64,
) -> Vec<(&'a Exchange, [i64; 2])> {
    let mut found = Vec::new();
    for exchange in exchanges {
        let records = exchange
            .whole()
            .into_iter()
            .flat_map(|reply| reply.answer.iter().chain(&reply.authority));
        let own = records.filter_map(Rrsig::new).filter(|signature| signature.signer == *zone);
        found.extend(own.map(|signature| (exchange, signature.validity(unix_time))));
    }
    found
}

/// A signature that begins soon may as well show that this host's clock is slow.
fn too_early(zone: &Name, begins: i64, unix_time: u64) -> Problem {
    let (code, _, fix) = describe(BogusReason::SignatureNotYetValid);
    let message = format!(
        "A signature of {zone} becomes valid only in {}, by this host's clock, which says {}.",
        about(begins),
        date(unix_time)
    );
    match begins > UNNOTICED_SLOWNESS {
        true => Problem::new(code, Fixer::ZoneOwner, message, fix),
        false => {
            let fix = "Compare that time with a clock that you trust. If this host's is slow, set it. If it is right, tell the zone's owner that theirs is fast.";
            Problem::new(
                code,
                Fixer::Unknown,
                message
                    + " Either that clock is slow, or the zone's is fast. The root's signatures do not show which.",
                fix,
            )
        }
    }
}

/// For a zone of which no copy validates. `exchanges` are those that may hold its records.
pub fn bogus_problem(
    zone: &Name,
    reason: BogusReason,
    exchanges: &[&Exchange],
    clock: &Clock,
) -> Problem {
    let unix_time = clock.unix_time;
    let ((code, what, fix), times) =
        (describe(reason), validities(exchanges.iter().copied(), zone, unix_time));
    // A clock that is a few days fast outruns short-lived signatures first, and makes the root's look old.
    let may_be_outrun = |(_, [begins, ends]): &(_, [i64; 2])| {
        clock.age_of_the_root > 2 * UNNOTICED_SLOWNESS
            && -ends < clock.age_of_the_root
            && ends - begins <= 3 * DAY
    };
    let problem = match reason {
        _ if zone.is_root() => Problem::not_checked(format!(
            "Nothing could be validated from here: the root seems to give {what}. The trust anchor may be wrong, or something on this network may alter replies."
        )),
        BogusReason::SignatureNotYetValid => too_early(
            zone,
            times.iter().map(|(_, [begins, _])| *begins).max().unwrap_or(0),
            unix_time,
        ),
        BogusReason::SignatureExpired if times.iter().all(may_be_outrun) && !times.is_empty() => {
            let message = format!(
                "A signature of {zone} has expired, by this host's clock, which says {}. That clock may be fast, since the root's daily signature looks {} old.",
                date(unix_time),
                about(clock.age_of_the_root)
            );
            let fix = "Compare that time with a clock that you trust. If it is right, tell the zone's owner to sign the zone again.";
            Problem::new(code, Fixer::Unknown, message, fix)
        }
        _ => {
            let ended = times
                .iter()
                .map(|(_, [_, ends])| *ends)
                .filter(|ends| *ends < 0 && reason == BogusReason::SignatureExpired)
                .max();
            let when = ended.map_or(String::new(), |ends| {
                format!(
                    " ({} ago, at {})",
                    about(ends),
                    date(unix_time.saturating_add_signed(ends))
                )
            });
            Problem::new(
                code,
                Fixer::ZoneOwner,
                format!(
                    "The servers of {zone} give {what}{when}. Resolvers that validate fail on this."
                ),
                fix,
            )
        }
    };
    match zone.is_root() {
        true => problem.citing(exchanges.iter().copied()),
        false => problem.with(Impact::Fatal).in_zone(zone).citing(exchanges.iter().copied()),
    }
}

/// The reply as a validator sees it, up to the first alias that leaves the zone.
pub fn within(zone: &Name, question: &Question, reply: &Sections) -> Response {
    let mut reply = reply.clone();
    reply.answer.retain(|record| record.owner.is_within(zone));
    reply.authority.retain(|record| record.owner.is_within(zone));
    let mut response = Response::from_sections(question, reply);
    response.cut_at_alias_to(|target| !target.is_within(zone));
    response
}

/// The replies of a secure zone, and what the validator has made of each.
pub struct Signatures<'a> {
    replay: &'a Replay<'a>,
    visit: &'a Visit,
    /// Most servers give the same, and checking is costly.
    checked: Vec<(&'a Exchange, Result<Response, Failure>)>,
    /// For the visit's own question.
    pub results: Vec<(&'a Exchange, Result<Security, BogusReason>)>,
}

impl<'a> Signatures<'a> {
    pub fn new(replay: &'a Replay<'a>, visit: &'a Visit) -> Self {
        Self { replay, visit, checked: Vec::new(), results: Vec::new() }
    }

    fn validate(&mut self, exchange: &'a Exchange, reply: &Sections) -> Result<Response, Failure> {
        let question = &exchange.request.question;
        let is_same = |(other, _): &&(&Exchange, _)| {
            other.request.question == *question
                && other.whole().is_some_and(|other| other.agrees_with(reply))
        };
        match self.checked.iter().find(is_same) {
            Some((_, result)) => result.clone(),
            None => {
                let result =
                    self.replay.validate(question, &within(self.visit.zone(), question, reply));
                self.checked.push_mut((exchange, result)).1.clone()
            }
        }
    }

    fn of_reply(
        &mut self,
        server: &ServerReplies<'a>,
        exchange: &'a Exchange,
        reply: &Sections,
    ) -> Option<Symptom<'a>> {
        let (zone, question) = (self.visit.zone(), &exchange.request.question);
        let result = match self.validate(exchange, reply) {
            Ok(checked) => Ok(checked),
            // The proof that is missing is that unsigned records are in a zone of their own.
            Err(Failure::InZone(other, ZoneFault::Bogus(BogusReason::ProofMissing)))
                if other == *zone && reply.has_unsigned_answer() =>
            {
                Err(BogusReason::SignatureMissing)
            }
            Err(Failure::InZone(other, ZoneFault::Bogus(reason))) if other == *zone => Err(reason),
            Err(_) => return None,
        };
        if *question == self.visit.question {
            let security = |checked: &Response| {
                if checked.authentic { Security::Secure } else { Security::Insecure }
            };
            self.results.push((exchange, result.as_ref().map(security).map_err(|reason| *reason)));
        }
        match result {
            Err(reason) => {
                let (code, what, _) = describe(reason);
                let does = format!(
                    "gives {what} for {question}. Resolvers that validate must try another server, and some do not."
                );
                Some(server.symptom(
                    code,
                    does,
                    "Check that this server has the present, signed copy of the zone.",
                    Impact::Likely,
                    vec![exchange],
                ))
            }
            Ok(checked)
                if checked.ending != within(zone, question, reply).ending
                    && matches!(checked.ending, ChainEnd::Dangling(_)) =>
            {
                let does = format!(
                    "gives the alias for {question} with a proof or signature that does not hold for its target. Resolvers that do not ask again for the target fail."
                );
                Some(server.symptom(
                    ProblemCode::WrongProofForAlias,
                    does,
                    "Update the server.",
                    Impact::Likely,
                    vec![exchange],
                ))
            }
            Ok(checked) => self.of_proof(server, exchange, &checked),
        }
    }

    fn of_proof(
        &self,
        server: &ServerReplies<'a>,
        exchange: &'a Exchange,
        checked: &Response,
    ) -> Option<Symptom<'a>> {
        let (zone, question, budget) =
            (self.visit.zone(), &exchange.request.question, WorkBudget::default());
        let (name, mut denials) =
            (checked.last_name(question), Denials::new(zone, &checked.proof, &budget));
        let has_address = |(_, reply): &(_, &Sections)| {
            reply.answer.iter().any(|record| record.kind == RecordType::A && record.owner == name)
        };
        if checked.ending != ChainEnd::Negative {
            return None;
        }
        if let Some((for_a, _)) = server.for_a().filter(has_address)
            && denials.no_data(&name, RecordType::A) == Ok(Security::Secure)
        {
            let does = format!(
                "wrongly states that {name} has no address, in the signed proof that it gives for {question}. Resolvers that reuse proofs (RFC 8198) then lose the address."
            );
            return Some(Symptom {
                code: ProblemCode::ProofOmitsType,
                does,
                fix: UPDATE_SIGNER,
                impact: Impact::Misleading,
                shown_by: vec![exchange, for_a],
            });
        }
        if name == *zone
            && [RecordType::SOA, RecordType::NS]
                .iter()
                .any(|&kind| denials.lists(zone, kind) == Some(false))
        {
            let does = format!(
                "gives a proof for {zone} that does not list its SOA and NS records, which some validators reject."
            );
            let impact =
                if self.visit.question.name == *zone { Impact::Likely } else { Impact::Possible };
            return Some(Symptom {
                code: ProblemCode::ApexProofOmitsTypes,
                does,
                fix: UPDATE_SIGNER,
                impact,
                shown_by: vec![exchange],
            });
        }
        denials.is_made_for_the_question().then(|| Symptom {
            code: ProblemCode::ProofsMadeForEachQuestion,
            does: "makes its proofs for each question (RFC 4470, RFC 9824). That is allowed; a missing name may then show as one without records.".into(),
            fix: "Nothing.",
            impact: Impact::Note,
            shown_by: vec![exchange],
        })
    }

    /// What single servers do wrong. It fills in `results`.
    pub fn problems(&mut self, evidence: &'a Evidence) -> Vec<Problem> {
        let (mut answering, mut found) = (Vec::new(), Vec::new());
        for server in evidence.servers_of(self.visit) {
            let Some(replies) = ServerReplies::of(evidence, self.visit, server) else { continue };
            answering.push(server);
            for (exchange, reply) in
                replies.answers().filter(|(exchange, _)| exchange.request.has_dnssec_ok())
            {
                found.extend(
                    self.of_reply(&replies, exchange, reply).map(|symptom| (server, symptom)),
                );
            }
        }
        sum_up(self.visit.zone(), &answering, found)
    }

    /// Signatures that validate now, and are close to an end of their time.
    pub fn timing(&self) -> Option<Problem> {
        const MINUTES: i64 = 600;
        let (zone, now) = (self.visit.zone(), self.replay.unix_time);
        let good =
            self.checked.iter().filter(|(_, result)| result.is_ok()).map(|(exchange, _)| *exchange);
        let times = validities(good, zone, now);
        // A server that signs as it answers starts a short validity just now, or puts the present in
        // the middle of it. One that renews its signatures daily is late only near their end.
        let is_ending = |[begins, ends]: &[i64; 2]| {
            (0..3 * DAY).contains(ends)
                && *begins < -2 * HOUR
                && (*ends < DAY || (begins + ends).abs() > MINUTES)
                && (ends - begins > 2 * DAY || ends * 5 < ends - begins)
        };
        let &(exchange, [begins, _]) = times.iter().max_by_key(|(_, [begins, _])| *begins)?;
        let problem = if begins > TOLERANCE {
            too_early(zone, begins, now).with(Impact::Likely).citing([exchange])
        } else if let Some(&(exchange, [_, ends])) =
            times.iter().filter(|(_, time)| is_ending(time)).min_by_key(|(_, [_, ends])| *ends)
        {
            let message = format!(
                "A signature of {} expires in {}. Unless it is renewed, validating resolvers fail then.",
                called(zone),
                about(ends)
            );
            Problem::new(
                ProblemCode::SignatureExpiring,
                Fixer::ZoneOwner,
                message,
                "Check that the zone is signed again in time.",
            )
            .citing([exchange])
        } else if begins > -2 * HOUR {
            let message = format!(
                "A signature of {} began only {} ago. That is allowed, and fails at a resolver whose clock is further behind.",
                called(zone),
                about(begins)
            );
            Problem::new(ProblemCode::SignatureRecent, Fixer::ZoneOwner, message, "Nothing.")
                .with(Impact::Note)
                .citing([exchange])
        } else {
            return None;
        };
        Some(problem.in_zone(zone))
    }
}
