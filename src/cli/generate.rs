//! `zimg generate`: manual pages and completions, from the definition of the command line.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use super::arguments::{Document, EXAMPLES, Helper, Zimg};
use super::outcome::Outcome;

const EXIT_STATUSES: [(&str, &str); 4] = [
    ("0", "success"),
    ("1", "bad usage"),
    ("2", "any other failure, a fault that verify found included"),
    ("32", "a mount that failed"),
];

const HELPER_EXAMPLES: &str = "\
mount -t zimg install.iso /mnt

# /etc/fstab
/srv/images/system.img  /mnt/system  zimg  ro,nofail  0  0";

pub(super) fn run(document: Document) -> Outcome {
    let mut text = Vec::new();
    let mut complete =
        |shell| clap_complete::generate(shell, &mut Zimg::command(), "zimg", &mut text);
    match document {
        Document::Bash => complete(Shell::Bash),
        Document::Zsh => complete(Shell::Zsh),
        Document::Fish => complete(Shell::Fish),
        Document::Man => {
            manual(Zimg::command(), "1", EXAMPLES, "mount.zimg(8), fusermount3(1)", &mut text)?;
        }
        Document::HelperMan => {
            manual(
                Helper::command(),
                "8",
                HELPER_EXAMPLES,
                "zimg(1), mount(8), fstab(5)",
                &mut text,
            )?;
        }
    }
    Ok(io::stdout().write_all(&text)?)
}

/// One page, with the subcommands in it.
fn manual(
    command: Command,
    section: &str,
    examples: &str,
    see_also: &str,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let page = Man::new(command.clone()).section(section).title(command.get_name().to_uppercase());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_options_section(out)?;

    let mut roff = Roff::new();
    if command.has_subcommands() {
        roff.control("SH", ["COMMANDS"]);
        command.get_subcommands_mut().for_each(|subcommand| describe(subcommand, &mut roff));
    }
    roff.control("SH", ["OPTIONS OF -o"]);
    crate::options::help().for_each(|(option, help)| define(&option, help, &mut roff));
    roff.control("SH", ["EXIT STATUS"]);
    EXIT_STATUSES.iter().for_each(|(status, meaning)| define(status, meaning, &mut roff));
    roff.control("SH", ["EXAMPLES"]).control("nf", []);
    for line in examples.lines().filter(|line| *line != "Examples:") {
        roff.text([roman(line.trim())]);
    }
    roff.control("fi", []).control("SH", ["SEE ALSO"]).text([roman(see_also)]);
    roff.to_writer(out)
}

fn describe(command: &mut Command, roff: &mut Roff) {
    let usage = command.render_usage().to_string();
    let about = command.get_long_about().or(command.get_about()).map(ToString::to_string);
    roff.control("SS", [usage.trim_start_matches("Usage: ")])
        .text([roman(about.unwrap_or_default())]);
    let own = command.get_arguments().filter(|arg| !arg.is_global_set() && arg.get_id() != "help");
    for argument in own {
        let help = argument.get_help().map(ToString::to_string).unwrap_or_default();
        define(&argument.to_string(), &help, roff);
        for value in argument.get_possible_values() {
            if let Some(help) = value.get_help() {
                roff.control("br", []).text([bold(value.get_name()), roman(format!(": {help}"))]);
            }
        }
    }
}

fn define(term: &str, meaning: &str, roff: &mut Roff) {
    roff.control("TP", []).text([bold(term)]).text([roman(meaning)]);
}
