//! The rules of all block lists, at twelve bytes each.

use std::{collections::HashMap, fmt, path::PathBuf, sync::LazyLock};

use siphasher::sip::SipHasher13;

use super::sources::{ListError, ListFault, ListKind, ListReader, Remarks, Sources};
use crate::{
    input::{
        block_list::{Action, BlockListReader, BlockRule, NamePattern, Scope},
        printable, printable_path,
    },
    wire::{Name, Record, RecordType},
};

const KIND: ListKind = ListKind { name: "block list", max_bytes: 512 << 20 };
const MAX_RULES: usize = 10_000_000;
const LINE_BITS: u32 = 27;
const MAX_LINES: usize = (1 << LINE_BITS) - 1;
/// For RPZ's own answers, each counted once.
const MAX_DATA_BYTES: usize = 16 << 20;
const DATA_OVERHEAD: usize = 64;
/// Each is tried on every name that is about to be blocked.
const MAX_PATTERNS: usize = 1000;
const MAX_VOID_RULES: usize = 100_000;
const MAX_RULES_OF_A_NAME: usize = 64;
/// Few lines are shorter, so a file's size tells how much room its rules may need.
const SHORT_LINE_LEN: u64 = 8;

/// An [`Action`], without its data. The most important comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verb {
    ImportantException,
    ImportantBlock,
    Exception,
    Passthru,
    NameError,
    NoData,
    Drop,
    LocalData,
}

const VERBS: [Verb; 8] = {
    use Verb::*;
    [ImportantException, ImportantBlock, Exception, Passthru, NameError, NoData, Drop, LocalData]
};

/// A [`Scope`], or two of them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Span {
    Name,
    Below,
    NameAndBelow,
    /// RPZ takes one line for a name, and the next for all below it.
    NameThenBelow,
}

const SPANS: [Span; 4] = [Span::Name, Span::Below, Span::NameAndBelow, Span::NameThenBelow];

impl From<Scope> for Span {
    fn from(scope: Scope) -> Self {
        match scope {
            Scope::Name => Self::Name,
            Scope::Below => Self::Below,
            Scope::NameAndBelow => Self::NameAndBelow,
        }
    }
}

/// With a secret key, another name has the digest of one in ten million rules once in 10^12 tries.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed(4))]
struct PackedRule {
    digest: u64,
    /// The verb, the span, and the line's number over all files.
    bits: u32,
}

impl PackedRule {
    fn new(digest: u64, verb: Verb, span: Span, line: u32) -> Self {
        Self { digest, bits: ((verb as u32) << 2 | span as u32) << LINE_BITS | line }
    }

    fn verb(self) -> Verb {
        VERBS[(self.bits >> (LINE_BITS + 2)) as usize]
    }

    fn span(self) -> Span {
        SPANS[(self.bits >> LINE_BITS & 3) as usize]
    }

    fn line(self) -> u32 {
        self.bits & MAX_LINES as u32
    }
}

fn digest(wire: &[u8]) -> u64 {
    static HASHER: LazyLock<SipHasher13> =
        LazyLock::new(|| SipHasher13::new_with_key(&rand::random()));
    HASHER.hash(wire)
}

/// A record's type, TTL and data.
type LocalData = (RecordType, u32, Vec<u8>);

/// What the lists say of a name.
#[derive(Debug, PartialEq, Eq)]
pub struct Policy {
    pub action: PolicyAction,
    line: u32,
}

/// What is done with a name that is listed.
#[derive(Debug, PartialEq, Eq)]
pub enum PolicyAction {
    Resolve,
    NameError,
    NoData,
    Drop,
    LocalData(Vec<Record>),
}

/// The rules of all lists.
#[derive(Default)]
pub struct BlockLists {
    pub(super) sources: Sources,
    /// Of each list, for the log.
    pub summaries: Vec<String>,
    rules: Vec<PackedRule>,
    /// For each list, how many lines come before it.
    starts: Vec<u32>,
    data: Vec<LocalData>,
    /// From each of these lines on, rules with local data have that at this index.
    data_runs: Vec<(u32, u32)>,
    /// Exceptions, each with its line.
    patterns: Vec<(NamePattern, u32)>,
}

impl fmt::Debug for BlockLists {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BlockLists({} rules)", self.rules.len())
    }
}

/// The lists while they are read.
#[derive(Default)]
struct Builder {
    lists: BlockLists,
    data_indices: HashMap<LocalData, u32>,
    data_bytes: usize,
    void: Vec<PackedRule>,
}

impl Builder {
    fn add(&mut self, BlockRule { name, scope, action }: BlockRule, line: u32) {
        let (digest, runs) = (digest(name.wire()), self.lists.data_runs.len());
        let (action, voids) = match action {
            Action::Voids(action) => (*action, true),
            action => (action, false),
        };
        let verb = match action {
            Action::ExceptionFor(pattern) => return self.lists.patterns.push((pattern, line)),
            Action::Voids(_) => return,
            Action::ImportantException => Verb::ImportantException,
            Action::ImportantBlock => Verb::ImportantBlock,
            Action::Exception => Verb::Exception,
            Action::Passthru => Verb::Passthru,
            Action::NameError => Verb::NameError,
            Action::NoData => Verb::NoData,
            Action::Drop => Verb::Drop,
            Action::LocalData(kind, ttl, data) => {
                self.add_data((kind, ttl, data), line);
                Verb::LocalData
            }
        };
        if voids {
            return self.void.push(PackedRule::new(digest, verb, scope.into(), 0));
        }
        let has_other_data = self.lists.data_runs.len() > runs;
        match self.lists.rules.last_mut() {
            Some(last)
                if ({ last.digest }, last.verb()) == (digest, verb)
                    && (last.span(), scope) == (Span::Name, Scope::Below)
                    && last.line() + 1 == line
                    && !has_other_data
                    && self.lists.starts.last().is_some_and(|&start| last.line() > start) =>
            {
                *last = PackedRule::new(digest, verb, Span::NameThenBelow, last.line());
            }
            _ => self.lists.rules.push(PackedRule::new(digest, verb, scope.into(), line)),
        }
    }

    fn add_data(&mut self, data: LocalData, line: u32) {
        let index = *self.data_indices.entry(data).or_insert_with_key(|data| {
            self.data_bytes += DATA_OVERHEAD + data.2.len();
            self.lists.data.push(data.clone());
            self.lists.data.len() as u32 - 1
        });
        if self.lists.data_runs.last().is_none_or(|(_, last)| *last != index) {
            self.lists.data_runs.push((line, index));
        }
    }

    fn check_limits(&self, lines: usize) -> Result<(), ListFault> {
        let limits = [
            (self.lists.rules.len(), MAX_RULES, "rules for all block lists"),
            (
                self.lists.patterns.len(),
                MAX_PATTERNS,
                "exceptions with patterns for all block lists",
            ),
            (self.void.len(), MAX_VOID_RULES, "$badfilter rules for all block lists"),
            (lines, MAX_LINES, "lines for all block lists"),
            (
                self.data_bytes,
                MAX_DATA_BYTES,
                "bytes for the different answers in all policy zones",
            ),
        ];
        let exceeded = limits.into_iter().find(|(count, limit, _)| count > limit);
        exceeded.map_or(Ok(()), |(_, limit, what)| Err(ListFault::TooMany(limit, what)))
    }

    fn finish(mut self) -> BlockLists {
        self.void.sort_unstable();
        let without_line =
            |rule: &PackedRule| PackedRule::new(rule.digest, rule.verb(), rule.span(), 0);
        self.lists.rules.retain(|rule| self.void.binary_search(&without_line(rule)).is_err());
        self.lists.rules.sort_unstable();
        self.lists.rules.dedup_by(|later, first| {
            later.verb() != Verb::LocalData
                && ({ later.digest }, later.verb(), later.span())
                    == ({ first.digest }, first.verb(), first.span())
        });
        self.lists
    }
}

impl BlockLists {
    pub fn read(paths: &[PathBuf], remarks: &mut Remarks) -> Result<Self, ListError> {
        let (mut builder, mut files, mut lines) = (Builder::default(), ListReader::new(KIND), 0);
        builder.lists.sources = Sources::now(paths);
        // Room that is not written to takes no memory, whereas growing would copy.
        let likely = (builder.lists.sources.total_bytes() / SHORT_LINE_LEN).min(MAX_RULES as u64);
        let _ = builder.lists.rules.try_reserve_exact(likely as usize);
        for path in paths {
            let (mut reader, start) = (BlockListReader::default(), lines);
            let (mut applied, mut skipped, mut example) = (0, 0, None);
            builder.lists.starts.push(start as u32);
            files.read(path, |number, line| {
                lines = start + number;
                builder.check_limits(lines)?;
                let read = reader.read(line, |rule| {
                    applied += 1;
                    builder.add(rule, lines as u32);
                });
                if read.is_err() {
                    skipped += 1;
                    let start = || printable(&line.trim().chars().take(60).collect::<String>());
                    example.get_or_insert_with(|| format!("line {number}: \"{}\"", start()));
                }
                Ok(())
            })?;
            let (origin, rules) =
                (printable_path(path), if applied == 1 { "rule" } else { "rules" });
            builder.lists.summaries.push(match example {
                Some(example) if applied == 0 => {
                    remarks.objections.push(format!(
                        "the block list {origin} has no rule that DNS can apply ({example}); write a domain on each line, as in ads.example.org"
                    ));
                    continue;
                }
                Some(example) => format!(
                    "block list {origin}: {applied} {rules}, and {skipped} skipped that DNS cannot apply, such as {example}"
                ),
                None if applied == 0 => {
                    remarks.warnings.push(format!("the block list {origin} is empty, so it blocks nothing"));
                    continue;
                }
                None => format!("block list {origin}: {applied} {rules}"),
            });
        }
        Ok(builder.finish())
    }

    pub fn read_again(&self, remarks: &mut Remarks) -> Result<Self, ListError> {
        Self::read(&self.sources.paths, remarks)
    }

    #[cfg(any(test, fuzzing))]
    pub fn parse(texts: &[&str]) -> Self {
        let (mut builder, mut lines) = (Builder::default(), 0);
        for (index, text) in texts.iter().enumerate() {
            let mut reader = BlockListReader::default();
            builder.lists.sources.paths.push(format!("list{index}").into());
            builder.lists.starts.push(lines);
            for line in text.lines() {
                lines += 1;
                let _ = reader.read(line, |rule| builder.add(rule, lines));
            }
        }
        builder.finish()
    }

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    fn list_of(&self, line: u32) -> usize {
        self.starts.partition_point(|&start| start < line) - 1
    }

    /// Each rule that covers `name`, and how many labels above it that rule's name is.
    fn covering(&self, name: &Name) -> impl Iterator<Item = (usize, PackedRule)> {
        name.suffixes().enumerate().flat_map(|(distance, suffix)| {
            let digest = digest(suffix);
            let first = self.rules.partition_point(|rule| rule.digest < digest);
            let own = self.rules[first..].iter().take_while(move |rule| rule.digest == digest);
            let other_span = if distance == 0 { Span::Below } else { Span::Name };
            let own = own.take(MAX_RULES_OF_A_NAME).filter(move |rule| rule.span() != other_span);
            own.map(move |&rule| (distance, rule))
        })
    }

    /// Adblock's priorities come first. After those, the first list decides, by its closest rule.
    pub fn policy(&self, name: &Name) -> Option<Policy> {
        let rank = |&(distance, rule): &(usize, PackedRule)| {
            (rule.verb().min(Verb::Passthru), self.list_of(rule.line()), distance, rule.verb())
        };
        let best = self.covering(name).min_by_key(rank)?;
        if best.1.verb() > Verb::Passthru && !self.patterns.is_empty() {
            let dotted = format!(".{name}");
            if let Some(&(_, line)) =
                self.patterns.iter().find(|(pattern, _)| pattern.matches(&dotted))
            {
                return Some(Policy { action: PolicyAction::Resolve, line });
            }
        }
        let record = |(_, rule): (usize, PackedRule)| {
            let run = self.data_runs.partition_point(|(line, _)| *line <= rule.line()) - 1;
            let (kind, ttl, data) = &self.data[self.data_runs[run].1 as usize];
            Record::new(name.clone(), *kind, *ttl, data.clone())
        };
        let action = match best.1.verb() {
            Verb::ImportantException | Verb::Exception | Verb::Passthru => PolicyAction::Resolve,
            Verb::ImportantBlock | Verb::NameError => PolicyAction::NameError,
            Verb::NoData => PolicyAction::NoData,
            Verb::Drop => PolicyAction::Drop,
            Verb::LocalData => PolicyAction::LocalData(
                self.covering(name)
                    .filter(|other| rank(other) == rank(&best))
                    .map(record)
                    .collect(),
            ),
        };
        let is_next_line = best.1.span() == Span::NameThenBelow && best.0 > 0;
        Some(Policy { action, line: best.1.line() + u32::from(is_next_line) })
    }

    /// The file and the line.
    pub fn place_of(&self, &Policy { line, .. }: &Policy) -> String {
        let list = self.list_of(line);
        format!("{}, line {}", printable_path(&self.sources.paths[list]), line - self.starts[list])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::seeded;

    fn said(lists: &BlockLists, name: &str) -> String {
        lists.policy(&name.parse().unwrap()).map_or(String::new(), |policy| {
            let action = match &policy.action {
                PolicyAction::LocalData(records) => format!("{} records", records.len()),
                action => format!("{action:?}"),
            };
            format!("{action} by {}", lists.place_of(&policy))
        })
    }

    #[test]
    fn the_most_important_rule_decides_then_the_first_list_then_the_closest() {
        let lists = BlockLists::parse(&[
            "# c\n||a.test^\n||vip.ok.a.test^$important\n0.0.0.0 host.test\nb.test CNAME .\n*.b.test CNAME .\n\
             in.b.test CNAME rpz-passthru.\nd.test A 192.0.2.1\nd.test AAAA ::1\n*.d.test A 192.0.2.1",
            "@@||ok.a.test^\nlate.b.test CNAME rpz-passthru.\nhost.test CNAME *.",
        ]);
        for (name, expected) in [
            ("x.y.a.test", "NameError by list0, line 2"),
            ("x.ok.a.test", "Resolve by list1, line 1"),
            ("vip.ok.a.test", "NameError by list0, line 3"),
            ("host.test", "NameError by list0, line 4"),
            ("x.host.test", ""),
            ("xa.test", ""),
            ("in.b.test", "Resolve by list0, line 7"),
            ("b.test", "NameError by list0, line 5"),
            ("late.b.test", "NameError by list0, line 6"),
            ("d.test", "2 records by list0, line 8"),
            ("x.d.test", "1 records by list0, line 10"),
        ] {
            assert_eq!(said(&lists, name), expected, "{name}");
        }
        assert_eq!(size_of::<PackedRule>(), 12);
    }

    #[test]
    fn a_rule_is_undone_by_a_pattern_or_a_badfilter() {
        let lists = BlockLists::parse(&[
            "||a.test^\n||b.test^\n@@||clk*.a.test^|\n@@-ds.m.a.test^\n||b.test^$badfilter",
        ]);
        let names = [
            "clk7.a.test",
            "x.clk.y.a.test",
            "xclk.a.test",
            "1-ds.m.a.test",
            "ds.m.a.test",
            "b.test",
        ];
        let is_blocked = names.map(|name| said(&lists, name).starts_with("NameError"));
        assert_eq!(is_blocked, [false, false, true, false, true, false]);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_format_blocks_just_the_names_at_or_below_its_domains(
            domains in prop::collection::vec("[ab]\\.([ab]\\.)?test", 1..4),
            name in "([ab]\\.){1,3}test",
        ) {
            let expected = domains.iter().any(|domain| name.ends_with(domain));
            for format in ["@", "*.@", "||@^", "local=/@/", "local-zone: @ static", "@ CNAME .\n*.@ CNAME ."] {
                let lines: Vec<_> = domains.iter().map(|domain| format.replace('@', domain)).collect();
                let lists = BlockLists::parse(&[&lines.join("\n")]);
                prop_assert_eq!(said(&lists, &name).starts_with("NameError"), expected);
            }
        }
    }
}
