//! Each link in the manual leads somewhere.

use std::{fs, path::Path};

/// As a forge makes it from a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect()
}

fn leads_somewhere(page: &Path, link: &str) -> bool {
    let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.into() } else { page.with_file_name(file) };
    let has_heading = |text: String| {
        text.lines().filter(|line| line.starts_with('#')).any(|heading| anchor(heading) == wanted)
    };
    target.exists() && (wanted.is_empty() || fs::read_to_string(target).is_ok_and(has_heading))
}

#[test]
fn each_link_has_its_file_and_its_heading() {
    let (mut count, mut broken) = (0, Vec::new());
    for pattern in ["*.md", "docs/**/*.md", "testnets/*.md"] {
        for page in glob::glob(pattern).unwrap().flatten() {
            let text = fs::read_to_string(&page).unwrap();
            let after = |start, end| {
                text.split(start).skip(1).filter_map(move |rest| Some(rest.split_once(end)?.0))
            };
            for link in after("](", ')').chain(after("src=\"", '"')) {
                count += 1;
                if !link.contains("://") && !leads_somewhere(&page, link) {
                    broken.push(format!("{}: {link}", page.display()));
                }
            }
        }
    }
    assert!(count > 100 && broken.is_empty(), "{broken:#?}");
}
