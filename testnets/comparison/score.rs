//! How each resolver has done, over any number of worlds.

use serde::{Deserialize, Serialize};

pub const RESOLVERS: [&str; 5] =
    ["dnsfit", "Unbound", "BIND", "Knot Resolver", "PowerDNS Recursor"];

/// One resolver's counts.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counts {
    /// Of the questions that have an answer.
    pub right_at_first: usize,
    pub right_after_reload: usize,
    /// Of all questions: answers other than what the zones hold, or with AD where none is due.
    pub wrong: usize,
    pub worlds_all_right: usize,
}

/// The counts of all, in the order of [`RESOLVERS`].
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Score {
    pub worlds: usize,
    pub answerable: usize,
    pub counts: [Counts; RESOLVERS.len()],
    /// Where dnsfit is wrong, or two peers agree on an answer that it does not give.
    pub differences: Vec<String>,
    /// Each world's faults, and what each peer has got wrong there.
    pub details: Vec<String>,
}

impl std::iter::Sum for Score {
    fn sum<I: Iterator<Item = Self>>(scores: I) -> Self {
        scores.fold(Self::default(), |mut total, score| {
            total.worlds += score.worlds;
            total.answerable += score.answerable;
            total.details.extend(score.details);
            total.differences.extend(score.differences);
            for (total, counts) in total.counts.iter_mut().zip(score.counts) {
                total.right_at_first += counts.right_at_first;
                total.right_after_reload += counts.right_after_reload;
                total.wrong += counts.wrong;
                total.worlds_all_right += counts.worlds_all_right;
            }
            total
        })
    }
}

impl Score {
    pub fn print(&self) {
        let Self { worlds, answerable, .. } = self;
        self.details.iter().filter(|_| *worlds == 1).for_each(|line| println!("{line}"));
        println!(
            "| Resolver | Answered at first, of {answerable} | After a reload | Wrong answers | Worlds all right, of {worlds} |"
        );
        println!("|---|---|---|---|---|");
        for (name, counts) in RESOLVERS.iter().zip(&self.counts) {
            let Counts { right_at_first, right_after_reload, wrong, worlds_all_right } = counts;
            println!(
                "| {name} | {right_at_first} | {right_after_reload} | {wrong} | {worlds_all_right} |"
            );
        }
        println!("\nDifferences: {}", self.differences.len());
    }
}
