//! What has come of a zone's servers, and so what a client is told.

use crate::{
    iterate::delegation::{Delegation, NameServer},
    lookup::{Failure, ZoneFault},
    wire::Rcode,
};

/// Why one server, or the search for one, has not brought the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It has not had the time yet.
    Awaited,
    Silent,
    Lame,
    Fails,
    TooLarge,
    NoRoute,
    LocalAddress,
    /// Its address is being sought further up in this very lookup.
    Loop,
    OutOfQueries,
    Overloaded,
}

impl Outcome {
    pub fn of(failure: &Failure) -> Self {
        match failure {
            Failure::Upstream(Rcode::REFUSED | Rcode::NOTAUTH, _) => Self::Lame,
            Failure::Upstream(..) | Failure::Damaged => Self::Fails,
            Failure::NoTcp => Self::TooLarge,
            Failure::Overloaded => Self::Overloaded,
            _ => Self::Silent,
        }
    }
}

/// The outcomes that there have been.
#[derive(Clone, Default)]
pub struct Outcomes {
    seen: u16,
    /// The most telling failure in the zones that hold the servers' names.
    elsewhere: Option<Failure>,
}

impl Outcomes {
    pub fn add(&mut self, outcome: Outcome) {
        self.seen |= 1 << outcome as u16;
    }

    fn has(&self, outcome: Outcome) -> bool {
        self.seen & 1 << outcome as u16 != 0
    }

    pub fn add_search(&mut self, failure: Failure) {
        self.elsewhere =
            Some(self.elsewhere.take().unwrap_or(Failure::Timeout).or_more_telling(failure));
    }

    /// Our own limits are named only where no server has failed us.
    pub fn failure(&self, delegation: &Delegation) -> Failure {
        let is_own = |server: &NameServer| server.name.is_within(&delegation.zone);
        let has_refusals = self.has(Outcome::Lame) || self.has(Outcome::Fails);
        let fault = match &self.elsewhere {
            _ if self.has(Outcome::Overloaded) => return Failure::Overloaded,
            _ if self.has(Outcome::TooLarge) => ZoneFault::AnswerTooLarge,
            _ if self.has(Outcome::Silent) && has_refusals => ZoneFault::NoUsableAnswer,
            _ if self.has(Outcome::Silent) => ZoneFault::NoServerAnswers,
            _ if self.has(Outcome::Awaited) => ZoneFault::OutOfTime,
            Some(Failure::InZone(_, ZoneFault::Loop)) if !has_refusals => ZoneFault::Loop,
            // The zone that has its servers' names is the one that is broken.
            Some(elsewhere) if !has_refusals => return elsewhere.clone(),
            _ if self.has(Outcome::OutOfQueries) => ZoneFault::TooMuchWork,
            Some(Failure::InZone(_, fault)) if *fault != ZoneFault::Loop => {
                ZoneFault::NoUsableAnswer
            }
            _ if self.has(Outcome::Fails) => ZoneFault::ServersFail,
            _ if self.has(Outcome::Lame) => ZoneFault::Lame,
            _ if self.has(Outcome::NoRoute) => ZoneFault::NoRoute,
            _ if self.has(Outcome::LocalAddress) => ZoneFault::LocalAddress,
            _ if delegation.servers.iter().all(is_own) => ZoneFault::MissingGlue,
            _ if self.has(Outcome::Loop) => ZoneFault::Loop,
            _ => ZoneFault::NoAddress,
        };
        Failure::InZone(delegation.zone.clone(), fault)
    }
}
