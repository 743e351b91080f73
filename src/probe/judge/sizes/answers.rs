//! The way back, weighed with real answers that happen to be large.

use super::scale::{ALWAYS_WHOLE, packets, tcp_falls_into_hole};
use crate::{
    path::{Course, Doubt, Family, Fragments, Large, LimitedBy, Reach, Truncation},
    probe::judge::{
        Outcome, Purpose, Reply, Shape, Via,
        contact::Contact,
        fate::{Experiment, Fate, Need, Step},
        plan::PathPlan,
        trial::Patience,
    },
    wire::{CLASSIC_UDP_SIZE, Class, Edns, Flags, Name, OptionCode, Query, Question, Rcode},
};

const ADVERTISED: u16 = 4096;
/// Rate limiters set TC too, so one truncated reply shows no limit.
const TRUNCATIONS_TO_BELIEVE: usize = 2;
const TRIES_TO_SIZE_A_GIVEN_ANSWER: usize = 3;

#[derive(Clone)]
struct Candidate {
    large: Large,
    /// Known only if TCP works.
    size: Option<u16>,
}

/// What became of one answer over UDP.
enum Passage {
    Whole,
    Fragmented(Fragments),
    Truncated,
    Lost,
    /// Not even a truncated reply arrives.
    Unanswered,
}

pub struct Answers<'a> {
    pub contact: &'a Contact<'a>,
    pub plan: &'a PathPlan,
    pub tcp: Reach,
    /// The other direction, which may still be under way.
    pub to_server: &'a Course,
}

impl Answers<'_> {
    fn ask(&self, large: &Large, advertised: u16) -> Shape {
        let cookie = self.contact.forms.brief.cookie.clone();
        let options = Vec::from_iter(cookie.map(|cookie| (OptionCode::COOKIE, cookie)));
        let edns = Edns { options, ..Edns::new(advertised).with_dnssec(large.dnssec) };
        Shape::udp(Query::recursive(large.question.clone(), Some(edns)))
    }

    fn whole_limit(&self) -> u16 {
        self.family().payload_for(self.contact.evidence.route_mtu)
    }

    fn family(&self) -> Family {
        self.contact.forms.brief.family()
    }

    pub fn measure(&self, course: &mut Course) -> Step<()> {
        course.whole_limit = self.whole_limit();
        let needs_fragments = |found: &[Candidate]| found.iter().any(|c| self.may_fragment(c));
        let given = &self.contact.forms.brief.large;
        let mut found = self.size_up(given, Patience::Full, TRIES_TO_SIZE_A_GIVEN_ANSWER)?;
        if !needs_fragments(&found) {
            found.extend(self.search(needs_fragments)?);
        }

        // The smallest answer that must fragment tests fragments; the largest finds a cap.
        let mut above: Vec<_> = found.iter().filter(|c| self.may_fragment(c)).cloned().collect();
        above.sort_by_key(|candidate| candidate.size);
        let last = above.len().saturating_sub(1);
        let mut lost = None;
        for (index, candidate) in above.iter().enumerate() {
            let is_settled = course.fragments != Fragments::Unknown || course.truncation.is_some();
            if lost.is_none() && (!is_settled || index == last) {
                lost = self.record(candidate, course)?;
            }
        }

        // Smaller answers tell a fragment filter from a filter on size.
        if course.fragments == Fragments::Unknown {
            if lost.is_some() && !given.is_empty() {
                found.extend(
                    self.search(|found| found.iter().any(|c| self.nearly_fills_a_packet(c)))?,
                );
            }
            found.retain(|c| c.size.is_some_and(|size| size <= self.whole_limit().min(ADVERTISED)));
            found.sort_by_key(|candidate| std::cmp::Reverse(candidate.size));
            for candidate in &found {
                if candidate.size <= largest_reply(self.contact, course) {
                    break;
                }
                lost = self.record(candidate, course)?.or(lost);
            }
        }
        match lost {
            Some(candidate) => self.explain_loss(&candidate, course),
            None => {
                self.explain_success(course);
                Ok(())
            }
        }
    }

    fn may_fragment(&self, candidate: &Candidate) -> bool {
        candidate.size.is_none_or(|size| size > self.whole_limit() && size <= ADVERTISED)
    }

    fn nearly_fills_a_packet(&self, candidate: &Candidate) -> bool {
        candidate.size.is_some_and(|size| size > ALWAYS_WHOLE && size <= self.whole_limit())
    }

    /// Tries the plan's candidates at the zone, then those that need recursion.
    fn search(&self, is_enough: impl Fn(&[Candidate]) -> bool) -> Step<Vec<Candidate>> {
        let (forms, reply) = (&self.contact.forms, self.contact.reply);
        if forms.question.class != Class::IN {
            return Ok(Vec::new());
        }
        let candidates = &forms.brief.plan.answers;
        let signed = |question| Large { question, dnssec: true };
        let given_parent = forms.brief.large.first().and_then(|large| large.question.name.parent());
        let own_zone = reply.zone.clone().unwrap_or_else(|| forms.question.name.clone());
        let mut zones: Vec<Name> = [Some(own_zone), given_parent].into_iter().flatten().collect();
        zones.dedup();
        let at_zone = |zone: &Name| -> Vec<_> {
            let kinds = candidates.zone_types.0.iter();
            kinds.map(|kind| signed(Question::new(zone.clone(), kind.0))).collect()
        };
        let at_zones: Vec<_> = zones.iter().flat_map(at_zone).collect();
        let mut found = self.size_up(&at_zones, Patience::Optional, 1)?;
        if !is_enough(&found) && reply.flags.has(Flags::RA) && reply.rcode.is_about_the_name() {
            // A server that has resolved the root can reach the rest, so it is worth waiting for.
            let reaches_root = forms.question.name.is_root() && reply.answers > 0;
            let patience = if reaches_root { Patience::Full } else { Patience::Optional };
            let far: Vec<_> = candidates.recursive.0.iter().map(|q| signed(q.0.clone())).collect();
            found.extend(self.size_up(&far, patience, 1)?);
        }
        Ok(found)
    }

    /// Learns sizes over TCP, or else from TC that an answer is large, and drops small answers.
    fn size_up(
        &self,
        questions: &[Large],
        patience: Patience,
        tries: usize,
    ) -> Step<Vec<Candidate>> {
        let (mut found, mut trials) = (Vec::new(), Vec::new());
        for large in questions {
            let shape = match self.tcp {
                Reach::Works => self.ask(large, ADVERTISED).by(Via::TCP),
                _ => self.ask(large, CLASSIC_UDP_SIZE),
            };
            let size = match self.contact.evidence.reply_to(&shape) {
                Some(reply) if reply.is_truncated() => None,
                Some(reply) if reply.len > CLASSIC_UDP_SIZE && reply.rcode != Rcode::SERVFAIL => {
                    Some(reply.len)
                }
                Some(_) => continue,
                None if self.contact.evidence.tally(&shape).tried < tries => {
                    trials.push(shape.trial(Purpose::AnswerSize).waiting(patience));
                    continue;
                }
                None => continue,
            };
            found.push(Candidate { large: large.clone(), size });
        }
        if trials.is_empty() { Ok(found) } else { Err(Need(trials)) }
    }

    /// Asks for `candidate` over UDP and notes the result. Returns it if it was lost.
    fn record(&self, candidate: &Candidate, course: &mut Course) -> Step<Option<Candidate>> {
        let question = candidate.large.question.clone();
        match self.passage(candidate)? {
            Passage::Whole => {}
            Passage::Fragmented(fragments) if !course.fragments.are_lost() => {
                course.fragments = fragments
            }
            Passage::Fragmented(_) => {}
            Passage::Truncated => {
                let reply = self.contact.evidence.reply_to(&self.ask(&candidate.large, ADVERTISED));
                let limit = reply.and_then(|reply| Some(reply.edns.as_ref()?.udp_size));
                let limit = limit.filter(|&limit| limit < candidate.size.unwrap_or(ADVERTISED));
                course.truncation = Some(Truncation { question, size: candidate.size, limit });
            }
            Passage::Unanswered => {
                (course.doubt, course.lost_answer) =
                    (Doubt::NoControl, Some(candidate.large.clone()));
            }
            Passage::Lost => {
                course.smallest_lost = Some(self.smallest_loss(candidate)?);
                course.lost_answer = Some(candidate.large.clone());
                return Ok(Some(candidate.clone()));
            }
        }
        Ok(None)
    }

    /// The control asks the same question, with room for a truncated reply only.
    fn experiment<'c>(
        &'c self,
        candidate: &Candidate,
        advertised: u16,
        control: &'c Shape,
    ) -> Experiment<'c> {
        let size = candidate.size.unwrap_or(ADVERTISED).min(advertised);
        let whole_limit = match self.family() {
            Family::V4 => self.whole_limit(),
            Family::V6 => ALWAYS_WHOLE,
        };
        let (shape, packets) = (self.ask(&candidate.large, advertised), packets(size, whole_limit));
        Experiment {
            evidence: self.contact.evidence,
            purpose: Purpose::ReplySize,
            shape,
            control,
            packets,
        }
    }

    fn passage(&self, candidate: &Candidate) -> Step<Passage> {
        let (evidence, control) =
            (self.contact.evidence, self.ask(&candidate.large, CLASSIC_UDP_SIZE));
        let experiment = self.experiment(candidate, ADVERTISED, &control);
        if evidence.tally(&experiment.shape).tried == 0 {
            let both = [&experiment.shape, &control];
            return Err(Need(both.map(|shape| shape.trial(Purpose::ReplySize)).into()));
        }
        // A server that ignores the advertised size sends the control in fragments too.
        let control_packets = experiment.packets;
        if self.contact.experiment(Purpose::ReplySize, control.clone(), control_packets).fate()?
            == Fate::Lost
        {
            return Ok(Passage::Unanswered);
        }
        if experiment.fate()? == Fate::Lost {
            return Ok(Passage::Lost);
        }
        let replies: Vec<&Reply> =
            evidence.of(&experiment.shape).filter_map(|seen| seen.reply()).collect();
        if replies.iter().any(|reply| reply.fragment_size.is_some()) {
            experiment.fragments(self.plan.samples.0.into()).map(Passage::Fragmented)
        } else if !replies.iter().all(|reply| reply.is_truncated()) {
            Ok(Passage::Whole)
        } else if replies.len() < TRUNCATIONS_TO_BELIEVE {
            Err(experiment.more(1))
        } else {
            Ok(Passage::Truncated)
        }
    }

    /// Advertises less and less. A reply that is lost then was no larger than what was advertised.
    fn smallest_loss(&self, candidate: &Candidate) -> Step<u16> {
        let control = self.ask(&candidate.large, CLASSIC_UDP_SIZE);
        let mut smallest = candidate.size.unwrap_or(ADVERTISED);
        for advertised in [self.whole_limit(), ALWAYS_WHOLE] {
            if advertised < smallest {
                match self.experiment(candidate, advertised, &control).fate()? {
                    Fate::Lost => smallest = advertised,
                    Fate::Arrives => break,
                }
            }
        }
        Ok(smallest)
    }

    fn explain_success(&self, course: &mut Course) {
        if course.doubt != Doubt::NoControl {
            course.doubt = match &course.truncation {
                _ if self.whole_limit() >= ADVERTISED => Doubt::NothingFragments,
                Some(_) => Doubt::ServerTruncates,
                None => Doubt::NoLargeAnswer,
            };
        }
        course.limited_by = match (course.fragments, &course.truncation) {
            (Fragments::Unreliable, _) => LimitedBy::FragmentFilter,
            (_, Some(_)) => LimitedBy::SizeLimit,
            (Fragments::Pass, None) => LimitedBy::None,
            _ => LimitedBy::Unknown,
        };
    }

    fn explain_loss(&self, candidate: &Candidate, course: &mut Course) -> Step<()> {
        let out = Some(self.to_server).filter(|out| out.is_finished).ok_or_else(Need::default)?;
        let lost = course.smallest_lost.unwrap_or(ADVERTISED);
        let largest = largest_reply(self.contact, course).unwrap_or(0);
        let large = self.ask(&candidate.large, ADVERTISED);
        if self.contact.evidence.of(&large).any(|seen| seen.outcome == Outcome::Damaged) {
            (course.limited_by, course.doubt) = (LimitedBy::SizeLimit, Doubt::Damaged);
            return Ok(());
        }
        if course.fragments != Fragments::Unknown {
            // A smaller answer came in fragments, so it is the size that counts.
            course.limited_by = LimitedBy::SizeLimit;
            return Ok(());
        }
        // Routers cut IPv4 fragments to size, unless the narrow link drops those too.
        let would_pass_hole = self.family() == Family::V4
            && lost > self.whole_limit()
            && out.fragments == Fragments::Pass;
        let is_mtu = !would_pass_hole
            && lost > self.family().payload_for(self.family().smallest_mtu())
            && (out.limited_by == LimitedBy::PathMtu && out.largest < Some(lost)
                || tcp_falls_into_hole(
                    self.contact.evidence,
                    Some(self.tcp),
                    &large,
                    &self.contact.control,
                )?);
        // Many servers cut IPv6 at 1280 bytes, whatever the route allows.
        let may_be_cut = self.family() == Family::V6 && lost > ALWAYS_WHOLE;
        let may_be_hole = out.limited_by == LimitedBy::Unknown
            && out.smallest_lost.is_some_and(|ahead| ahead <= lost);
        let is_filter_ahead = out.fragments == Fragments::Blocked;
        (course.fragments, course.limited_by) = if is_mtu {
            (Fragments::Unknown, LimitedBy::PathMtu)
        } else if lost > self.whole_limit() && (is_filter_ahead || largest >= ALWAYS_WHOLE) {
            (Fragments::Blocked, LimitedBy::FragmentFilter)
        } else if lost > self.whole_limit() {
            // No fragmented answer arrives, but a filter on size would do the same.
            (Fragments::Blocked, LimitedBy::Unknown)
        } else if may_be_cut && is_filter_ahead {
            (Fragments::Blocked, LimitedBy::FragmentFilter)
        } else if may_be_cut && self.whole_limit() < ADVERTISED || may_be_hole {
            (Fragments::Unknown, LimitedBy::Unknown)
        } else {
            (Fragments::Unknown, LimitedBy::SizeLimit)
        };
        course.doubt = Doubt::LostBelowMtu;
        Ok(())
    }
}

/// The largest reply that came over UDP, below any size that is known to be lost.
pub fn largest_reply(contact: &Contact<'_>, course: &Course) -> Option<u16> {
    let over_udp = contact.evidence.observations.iter().filter(|seen| !seen.shape.via.is_tcp());
    let sizes = over_udp.filter_map(|seen| Some(seen.reply()?.len));
    sizes.filter(|&size| course.smallest_lost.is_none_or(|lost| size < lost)).max()
}
