//! The rules of Adblock's syntax that are about a whole domain.

use super::{
    NamePattern,
    rule::{Action, BlockRule, Scope, Unusable},
};
use crate::wire::Name;

pub fn rule(line: &str) -> Result<BlockRule, Unusable> {
    let (is_exception, line) = line.strip_prefix("@@").map_or((false, line), |rest| (true, rest));
    let (pattern, options) = line.split_once('$').unwrap_or((line, ""));
    let (mut is_important, mut voids) = (false, false);
    // Any other option narrows the rule to requests that DNS cannot tell apart.
    for option in options.split_terminator(',') {
        match option {
            "important" => is_important = true,
            "badfilter" => voids = true,
            "all" => {}
            // This lets the whole site through.
            "document" if is_exception => {}
            _ => return Err(Unusable),
        }
    }
    let action = match (is_exception, is_important) {
        (false, false) => Action::NameError,
        (true, false) => Action::Exception,
        (false, true) => Action::ImportantBlock,
        (true, true) => Action::ImportantException,
    };
    // Without an end, a pattern matches longer names too. An exception still holds for this one.
    let ended = ["^|", "^", "|"].iter().find_map(|end| pattern.strip_suffix(end));
    let open = (is_exception && pattern.starts_with('|')).then_some(pattern);
    let pattern = ended.or(open).ok_or(Unusable)?;
    let starts = [("||*.", Scope::Below), ("||", Scope::NameAndBelow), ("|", Scope::Name)];
    let found =
        starts.iter().find_map(|(start, scope)| Some((pattern.strip_prefix(start)?, *scope)));
    let action = if voids { Action::Voids(Box::new(action)) } else { action };
    let plain = found
        .ok_or(Unusable)
        .and_then(|(domain, scope)| BlockRule::new(domain, scope, action.clone()));
    match plain {
        // To skip an exception would block what the list lets through.
        Err(Unusable) if is_exception && !voids => {
            let action = Action::ExceptionFor(NamePattern::new(pattern).ok_or(Unusable)?);
            Ok(BlockRule { name: Name::root(), scope: Scope::Below, action })
        }
        rule => rule,
    }
}
