//! Follows a chain of CNAME and DNAME records from where a server has left it.

use super::Failure;
use crate::wire::{ChainEnd, Question, Response};

/// Further questions that one chain may take.
const MAX_RESTARTS: usize = 16;

/// The aliases so far, and why the rest cannot be had.
pub struct BrokenChain {
    pub so_far: Box<Response>,
    pub failure: Failure,
}

impl From<BrokenChain> for Failure {
    fn from(broken: BrokenChain) -> Self {
        broken.failure
    }
}

/// Has `step` answer `question`, and each target that is left dangling.
pub async fn resolve<F: Future<Output = Result<Response, Failure>>>(
    question: &Question,
    mut step: impl FnMut(Question) -> F,
) -> Result<Response, Failure> {
    let first = step(question.clone()).await?;
    Ok(follow(question, first, step).await?)
}

/// Completes `chain`, which is the start of the answer to `question`.
pub async fn follow<F: Future<Output = Result<Response, Failure>>>(
    question: &Question,
    mut chain: Response,
    mut step: impl FnMut(Question) -> F,
) -> Result<Response, BrokenChain> {
    let mut asked = Vec::new();
    let failure = loop {
        let name = match &chain.ending {
            ChainEnd::Dangling(target) if asked.len() < MAX_RESTARTS && !asked.contains(target) => {
                asked.push_mut(target.clone()).clone()
            }
            ChainEnd::Dangling(_) | ChainEnd::Circular => break Failure::EndlessAliases,
            _ => return Ok(chain),
        };
        match step(Question { name, ..*question }).await {
            Ok(rest) => chain = chain.followed_by(Response { authoritative: false, ..rest }),
            Err(failure) => break failure,
        }
    };
    Err(BrokenChain { so_far: Box::new(chain), failure })
}
