//! Finds the addresses of encrypted upstreams. The system would ask this resolver itself, which
//! cannot answer until it has them. The certificate shows whether an address is the right one.

use std::{
    net::IpAddr,
    path::PathBuf,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt,
    future::{join_all, select_ok},
};
use tokio::time::timeout;

use super::lists::{Hosts, Remarks};
use crate::{
    input::Server,
    iterate::{Iteration, IterationSettings, RootHints},
    lookup::{Failure, LookupQuery, Progress, QuestionWithFlags, aliases},
    net::sys,
    path::Family,
    upstream::{
        ServerTable, Upstream, UpstreamQuery,
        policy::{PathSettings, ProbeTiming},
    },
    wire::{Name, Question, Rcode, Record, RecordType, Response},
};

const SYSTEM_HOSTS: &str = "/etc/hosts";
const DEADLINE: Duration = Duration::from_secs(3);
/// For resolvers that may lead back to us, before the root is asked too.
const HEAD_START: Duration = Duration::from_millis(500);
const MAX_ADDRESSES_OF_A_TYPE: usize = 4;

/// Where to ask.
#[derive(Clone, Debug)]
pub struct Bootstrap {
    /// In place of those in resolv.conf.
    pub given: Vec<Server>,
    pub resolv_conf: PathBuf,
    pub hints: RootHints,
    pub ip_version: Option<Family>,
    /// Is set when a client asks for an upstream's own name in vain, as those servers do if they
    /// forward to us.
    pub has_come_back: Arc<AtomicBool>,
}

fn addresses_in(response: &Response) -> impl Iterator<Item = IpAddr> {
    // A block list answers with the unspecified address, which would lead to this host.
    let is_possible = |address: &IpAddr| !address.is_unspecified() && !address.is_multicast();
    response
        .answer
        .iter()
        .filter_map(Record::address)
        .filter(is_possible)
        .take(MAX_ADDRESSES_OF_A_TYPE)
}

async fn ask_resolvers(
    asked: &QuestionWithFlags,
    resolvers: &[Server],
) -> Result<Response, Failure> {
    let progress = Progress::within(DEADLINE, Instant::now());
    let query = UpstreamQuery::from(LookupQuery::new(asked, &progress));
    let ask = |server| {
        Box::pin(async move {
            let reply = Upstream::for_occasional_use(server, None).ask(&query).await?;
            // Another resolver may know a private name.
            match reply.sections.rcode {
                Rcode::NOERROR => Ok(reply),
                rcode => Err(Failure::Upstream(rcode, None)),
            }
        })
    };
    let (reply, _) = select_ok(resolvers.iter().map(ask)).await?;
    Ok(Response::from_sections(&asked.question, reply.sections))
}

impl Bootstrap {
    /// From the hosts files, or else from `resolvers`. Where there are none, from the root.
    pub async fn find(&self, host: &Name, own_hosts: &Hosts, resolvers: &[Server]) -> Vec<IpAddr> {
        let questions =
            [RecordType::A, RecordType::AAAA].map(|kind| Question::new(host.clone(), kind));
        let read_system = || {
            Hosts::read(&[SYSTEM_HOSTS.into()], None, &mut Remarks::default()).unwrap_or_default()
        };
        let system_hosts = tokio::task::spawn_blocking(read_system).await.unwrap_or_default();
        let mut responses: Vec<_> = match [own_hosts, &system_hosts]
            .into_iter()
            .find(|hosts| hosts.lists(host))
        {
            Some(hosts) => {
                let of_type = |kind| {
                    hosts.records(host).into_iter().filter(|record| record.kind == kind).collect()
                };
                questions.iter().map(|question| Response::data(of_type(question.kind))).collect()
            }
            None => join_all(questions.map(|question| self.ask(question, resolvers)))
                .await
                .into_iter()
                .flatten()
                .collect(),
        };
        responses.iter_mut().for_each(|response| response.answer.sort_by_key(Record::address));
        let is_usable =
            |address: &IpAddr| self.ip_version.is_none_or(|only| only == Family::of(*address));
        responses.iter().flat_map(addresses_in).filter(is_usable).collect()
    }

    async fn ask(&self, question: Question, resolvers: &[Server]) -> Result<Response, Failure> {
        let asked = &QuestionWithFlags { question, dnssec_ok: false, checking_disabled: false };
        if resolvers.is_empty() {
            return self.ask_the_root(asked).await;
        }
        // One on this host, as Pi-hole is, may forward to us before we have begun to listen.
        let is_here = |server: &Server| sys::is_own_address(server.address);
        let mut usual = pin!(ask_resolvers(asked, resolvers));
        if !self.has_come_back.load(Relaxed) && !resolvers.iter().all(is_here) {
            return usual.await;
        }
        // Only those resolvers may know a private name.
        let from_the_root = async {
            let found = self.ask_the_root(asked).await?;
            if found.answer.is_empty() && found.rcode != Rcode::NOERROR {
                Err(Failure::Upstream(found.rcode, None))
            } else {
                Ok(found)
            }
        };
        match timeout(HEAD_START, &mut usual).await {
            Ok(found @ (Ok(_) | Err(Failure::Upstream(Rcode::NXDOMAIN, _)))) => {
                self.has_come_back.store(false, Relaxed);
                found
            }
            Ok(Err(_)) => from_the_root.await,
            Err(_) => {
                Ok(select_ok([usual.left_future(), pin!(from_the_root).right_future()]).await?.0)
            }
        }
    }

    async fn ask_the_root(&self, asked: &QuestionWithFlags) -> Result<Response, Failure> {
        let progress = &Progress::within(DEADLINE, Instant::now());
        let iteration = Iteration::new(IterationSettings {
            hints: self.hints.clone(),
            minimises: true,
            allows_local: self.hints.are_local(),
        });
        let servers = ServerTable::new(
            PathSettings { timing: ProbeTiming::OnNeed, probes: false, ..PathSettings::default() },
            256,
        )
        .only_over(self.ip_version);
        let (iteration, servers) = (&iteration, &servers);
        let step = |question| async move {
            iteration.resolve(servers, LookupQuery::new(&asked.about(question), progress)).await
        };
        aliases::resolve(&asked.question, step).await
    }
}
