//! The pages of the manual, whose recipes the tests run.

/// The code blocks under a heading.
pub fn blocks(page: &'static str, heading: &str) -> Vec<&'static str> {
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).expect(heading);
    section.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap().1).collect()
}
