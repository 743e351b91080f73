//! Finds the addresses of encrypted upstreams. The system would ask this resolver itself, which
//! cannot answer until it has them. The certificate shows whether an address is the right one.

use std::{
    net::IpAddr,
    path::PathBuf,
    time::{Duration, Instant},
};

use futures_util::future::{join_all, select_ok};

use super::stages::local::Hosts;
use crate::{
    input::Server,
    iterate::{Iteration, IterationSettings, RootHints},
    lookup::{Failure, LookupQuery, Progress, QuestionWithFlags, aliases},
    upstream::{
        ServerTable, Upstream, UpstreamQuery,
        policy::{PathSettings, ProbeTiming},
    },
    wire::{Name, Question, Rcode, Record, RecordType, Response},
};

const SYSTEM_HOSTS: &str = "/etc/hosts";
const DEADLINE: Duration = Duration::from_secs(3);
const MAX_ADDRESSES_OF_A_TYPE: usize = 4;

/// Where to ask.
#[derive(Clone, Debug)]
pub struct Bootstrap {
    /// In place of those in resolv.conf.
    pub given: Vec<Server>,
    pub resolv_conf: PathBuf,
    pub hints: RootHints,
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

impl Bootstrap {
    /// From the hosts files, or else from `resolvers`. Where there are none, from the root.
    pub async fn find(&self, host: &Name, own_hosts: &Hosts, resolvers: &[Server]) -> Vec<IpAddr> {
        let questions =
            [RecordType::A, RecordType::AAAA].map(|kind| Question::new(host.clone(), kind));
        let read_system =
            || Hosts::read(&[SYSTEM_HOSTS.into()], &mut Vec::new()).unwrap_or_default();
        let system_hosts = tokio::task::spawn_blocking(read_system).await.unwrap_or_default();
        let mut responses: Vec<_> = match [own_hosts, &system_hosts]
            .into_iter()
            .find(|hosts| hosts.lists(host))
        {
            Some(hosts) => questions.iter().filter_map(|question| hosts.answer(question)).collect(),
            None => join_all(questions.map(|question| self.ask(question, resolvers)))
                .await
                .into_iter()
                .flatten()
                .collect(),
        };
        responses.iter_mut().for_each(|response| response.answer.sort_by_key(Record::address));
        responses.iter().flat_map(addresses_in).collect()
    }

    async fn ask(&self, question: Question, resolvers: &[Server]) -> Result<Response, Failure> {
        let progress = &Progress::within(DEADLINE, Instant::now());
        let asked = QuestionWithFlags { question, dnssec_ok: false, checking_disabled: false };
        if !resolvers.is_empty() {
            let query = UpstreamQuery::from(LookupQuery::new(&asked, progress));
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
            return Ok(Response::from_sections(&asked.question, reply.sections));
        }
        let iteration = Iteration::new(IterationSettings {
            hints: self.hints.clone(),
            minimises: true,
            allows_local: self.hints.are_local(),
        });
        let servers = ServerTable::new(
            PathSettings { timing: ProbeTiming::OnNeed, probes: false, ..PathSettings::default() },
            256,
        );
        let (iteration, servers, asked) = (&iteration, &servers, &asked);
        let step = |question| async move {
            iteration.resolve(servers, LookupQuery::new(&asked.about(question), progress)).await
        };
        aliases::resolve(&asked.question, step).await
    }
}
