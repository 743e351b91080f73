//! Which server's address is sought next.

use crate::{
    iterate::delegation::{Delegation, NameServer},
    wire::{Name, Question, RecordType},
};

/// Servers of one delegation whose search may come to nothing. More would let a hostile zone turn
/// one query into a flood at its victim's.
const MAX_FRUITLESS_SEARCHES: usize = 5;

/// The servers of a delegation whose addresses can be sought elsewhere.
///
/// One address is mostly enough, so a server's second type is sought only when its turn comes.
pub struct Hosts<'a> {
    /// The type for the better IP version, and the other.
    types: [RecordType; 2],
    waiting: Vec<&'a NameServer>,
    /// Those whose zone has answered for the first type.
    half_known: Vec<&'a Name>,
    sought: Vec<&'a Name>,
    /// Those of `sought` that have no address so far.
    fruitless: Vec<&'a Name>,
}

impl<'a> Hosts<'a> {
    /// Each lookup starts at another, by `turn`, so that bad names cannot hide the rest for ever.
    pub fn new(
        delegation: &'a Delegation,
        types: [RecordType; 2],
        is_known: impl Fn(&Name, RecordType) -> bool,
        steps_to: impl Fn(&Name) -> usize,
        turn: u64,
    ) -> Self {
        let (mut waiting, mut half_known) = (Vec::new(), Vec::new());
        for server in
            delegation.servers.iter().filter(|server| !server.name.is_within(&delegation.zone))
        {
            match types.map(|kind| is_known(&server.name, kind)) {
                [false, _] => waiting.push(server),
                [true, false] => half_known.push(&server.name),
                [true, true] => {}
            }
        }
        let first = turn as usize % waiting.len().max(1);
        waiting.rotate_left(first);
        // Only the first search goes the shortest way, so that chance still reaches all the others.
        let without_glue = waiting.iter().enumerate().filter(|(_, server)| server.glue.is_empty());
        if let Some((nearest, _)) = without_glue.min_by_key(|(_, server)| steps_to(&server.name)) {
            waiting[..=nearest].rotate_right(1);
        }
        Self { types, waiting, half_known, sought: Vec::new(), fruitless: Vec::new() }
    }

    /// A new server goes before the second type of one that has had its chance.
    pub fn next(&mut self) -> Option<Question> {
        let has_no_address = self.half_known.iter().position(|host| self.fruitless.contains(host));
        if has_no_address.is_none()
            && let Some(host) = self.next_server()
        {
            return Some(Question::new(host.clone(), self.types[0]));
        }
        let position = has_no_address.or(self.half_known.len().checked_sub(1))?;
        Some(Question::new(self.half_known.remove(position).clone(), self.types[1]))
    }

    /// Those without glue come first, but glue may be out of date. Names in one domain fail
    /// together, so the next is as unlike the earlier ones as can be.
    fn next_server(&mut self) -> Option<&'a Name> {
        let rank = |(_, server): &(usize, &&NameServer)| {
            let shared = self.sought.iter().map(|other| other.common_labels(&server.name));
            (!server.glue.is_empty(), shared.sum::<usize>())
        };
        let may_fail = self.fruitless.len() < MAX_FRUITLESS_SEARCHES;
        let (position, _) =
            self.waiting.iter().enumerate().min_by_key(rank).filter(|_| may_fail)?;
        let host = &self.waiting.remove(position).name;
        self.sought.push(host);
        // Some servers drop or fail AAAA alone, so A does not wait for an answer to that.
        self.half_known.extend(Some(host).filter(|_| self.types[0] == RecordType::AAAA));
        Some(self.fruitless.push_mut(host))
    }

    /// The host's zone has answered, with so many addresses.
    pub fn on_answer(&mut self, host: &Question, addresses: usize) {
        if addresses > 0 {
            self.fruitless.retain(|other| **other != host.name);
        }
        let sought = self.sought.iter().find(|other| ***other == host.name);
        self.half_known.extend(sought.filter(|_| [host.kind, self.types[0]] == [RecordType::A; 2]));
    }

    pub fn fruitless(&self) -> &[&'a Name] {
        &self.fruitless
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::question;

    #[test]
    fn domains_take_turns_and_only_fruitless_searches_count() {
        let names = "1.bad 2.bad 3.bad 4.bad 5.bad 6.bad 1.good ns.a".split(' ');
        let server = |name| NameServer { name: Name::literal(name), glue: Vec::new() };
        let delegation = Delegation::new(Name::literal("a"), names.map(server).collect());
        let hosts =
            &mut Hosts::new(&delegation, [RecordType::A, RecordType::AAAA], |_, _| false, |_| 0, 0);
        let rest = |hosts: &mut Hosts<'_>| -> Vec<_> {
            std::iter::from_fn(|| hosts.next()).map(|host| host.to_string()).collect()
        };
        assert_eq!(rest(hosts), ["1.bad/A", "1.good/A", "2.bad/A", "3.bad/A", "4.bad/A"]);
        hosts.on_answer(&question("1.good/A"), 1);
        hosts.on_answer(&question("2.bad/A"), 0);
        assert_eq!(rest(hosts), ["2.bad/AAAA", "5.bad/A", "1.good/AAAA"]);
        let steps_to = |host: &Name| usize::from(*host != Name::literal("1.good"));
        let mut hosts =
            Hosts::new(&delegation, [RecordType::A, RecordType::AAAA], |_, _| false, steps_to, 2);
        assert_eq!(rest(&mut hosts)[..2], ["1.good/A", "3.bad/A"]);
    }
}
