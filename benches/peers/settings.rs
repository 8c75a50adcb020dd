//! What the command line and the environment ask for. `scripts/bench` explains them.

use std::env::{var, var_os};
use std::path::PathBuf;

use crate::process::Account;

pub struct Settings {
    pub zimg: PathBuf,
    pub baseline: Option<PathBuf>,
    pub runs: usize,
    pub accounts: Vec<Account>,
    pub with_peers: bool,
    pub with_floor: bool,
    pub only_lists: bool,
    pub only_makes: bool,
    pub only_headlines: bool,
    patterns: Vec<String>,
}

impl Settings {
    pub fn new(arguments: Vec<String>) -> Self {
        let (flags, patterns): (Vec<_>, _) =
            arguments.into_iter().partition(|argument| argument.starts_with("--"));
        let [quick, list, make] = ["--quick", "--list", "--make"];
        if let Some(flag) = flags.iter().find(|flag| ![quick, list, make].contains(&&***flag)) {
            panic!("there is no {flag}");
        }
        let [quick, list, make] = [quick, list, make].map(|name| flags.iter().any(|f| f == name));
        let accounts = match var("ONLY").as_deref() {
            Ok("user") => vec![Account::User],
            Ok("root") => vec![Account::Root],
            Ok(_) => panic!("ONLY is user or root"),
            Err(_) if quick => vec![Account::User],
            Err(_) => vec![Account::User, Account::Root],
        };
        let runs = var("RUNS").map_or(Ok(if quick { 3 } else { 7 }), |runs| runs.parse());
        let is_on = |name| var(name).as_deref() != Ok("0");
        Self {
            zimg: var_os("ZIMG").expect("run scripts/bench").into(),
            baseline: var_os("BASELINE").map(Into::into),
            runs: runs.ok().filter(|runs| *runs > 0).expect("RUNS is a number above 0"),
            accounts,
            with_peers: is_on("PEERS"),
            with_floor: is_on("PEERS") && is_on("FLOOR"),
            only_lists: list,
            only_makes: make,
            only_headlines: quick,
            patterns,
        }
    }

    /// Whether some pattern has all its words in `labels`, and none of those that start with `-`.
    pub fn selects(&self, labels: &str) -> bool {
        let labels = words(labels);
        let holds = |word: &String| match word.strip_prefix('-') {
            Some(word) => !labels.iter().any(|label| label == word),
            None => labels.contains(word),
        };
        self.patterns.is_empty() || self.patterns.iter().any(|p| words(p).iter().all(holds))
    }
}

fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(|word| word.trim_matches([',', '.']).to_lowercase()).collect()
}
