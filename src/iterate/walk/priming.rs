//! Asks the root for its own servers (RFC 8109).

use std::{collections::BTreeSet, future::ready, pin::pin, time::Duration};

use futures_util::future::{Either, select};

use super::{Step, Walk, minimise};
use crate::{
    iterate::{RootHints, cache::KnownZone, delegation::Delegation, zone_query::ZoneReply},
    lookup::{Failure, LookupQuery, ZoneFault},
    wire::{Name, Question, RecordType},
};

/// If priming fails, the hints stand for this many seconds.
const HINTS_TTL: u32 = 60;
/// For the priming query, once the hints have brought a reply: this long, and so many round trips.
const PATIENCE: (Duration, u32) = (Duration::from_millis(500), 4);

fn for_a_while(hints: &Delegation) -> Delegation {
    Delegation { ttl: HINTS_TTL, ..hints.clone() }
}

impl Walk<'_> {
    /// Hints are seldom out of date, so the walk's first question goes out beside the priming
    /// query. Its reply counts unless the root names other addresses than they have.
    pub(super) async fn prime_and_step(
        &self,
        hints: &RootHints,
        question: &Question,
        minimises: bool,
    ) -> Result<(KnownZone, Option<Step>), Failure> {
        let hinted = KnownZone::new(hints.delegation().clone(), None, self.servers.now());
        let shortened = minimise::next_question(&question.name, 0, 0).filter(|_| minimises);
        let (priming, stepping) =
            (pin!(self.prime(&hinted.delegation)), pin!(self.step(&hinted, question, shortened)));
        let (least, round_trips) = PATIENCE;
        let (primed, stepping) = match select(priming, stepping).await {
            Either::Left((Ok(root), stepping)) => (Some(root), Either::Left(stepping)),
            Either::Left((Err(failure), stepping)) => match stepping.await {
                (Err(_), _) => return Err(failure),
                step => (None, Either::Right(ready(step))),
            },
            Either::Right((step @ (Err(_), _), priming)) => {
                (Some(priming.await?), Either::Right(ready(step)))
            }
            Either::Right((step, priming)) => {
                let patience = least.max(self.servers.usual_round_trip() * round_trips);
                let primed = match select(priming, self.servers.sleep(patience)).await {
                    Either::Left((root, _)) => root.ok(),
                    Either::Right(_) => None,
                };
                (primed, Either::Right(ready(step)))
            }
        };
        let root = primed.unwrap_or_else(|| self.keep_root(for_a_while(&hinted.delegation)));
        let addresses = |zone: &KnownZone| zone.delegation.glue().collect::<BTreeSet<_>>();
        let step = if addresses(&root) == addresses(&hinted) { Some(stepping.await) } else { None };
        Ok((root, step))
    }

    async fn prime(&self, hints: &Delegation) -> Result<KnownZone, Failure> {
        let walk = Walk { query: LookupQuery { validation: None, ..self.query }, ..*self };
        let mut root = match walk.ask(hints, &Question::new(Name::root(), RecordType::NS)).await {
            Ok(ZoneReply::Answer(response)) => {
                let ns = response.answer.iter().filter(|record| record.kind == RecordType::NS);
                Delegation::from_records(Name::root(), ns, &response.additional)
            }
            Err(
                failure @ (Failure::InZone(
                    _,
                    ZoneFault::NoServerAnswers | ZoneFault::NoRoute | ZoneFault::OutOfTime,
                )
                | Failure::Overloaded),
            ) => return Err(failure),
            _ => Delegation::new(Name::root(), Vec::new()),
        };
        for server in root.servers.iter_mut().filter(|server| server.glue.is_empty()) {
            let hinted = hints.servers.iter().find(|hint| hint.name == server.name);
            server.glue = hinted.map_or(Vec::new(), |hint| hint.glue.clone());
        }
        Ok(self.keep_root(if root.glue().next().is_some() { root } else { for_a_while(hints) }))
    }

    fn keep_root(&self, root: Delegation) -> KnownZone {
        let root = KnownZone::new(root, None, self.servers.now());
        self.cache.keep_zone(&root);
        root
    }
}
