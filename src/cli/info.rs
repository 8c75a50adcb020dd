//! `zimg info`. The facts are gathered as JSON, and the plain text is drawn from that.

use std::fmt::Write as _;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;

use serde_json::{Map, Value, json};

use super::advice::Advice;
use super::arguments::ImageArguments;
use super::outcome::Outcome;
use crate::error::{Context, Result, contain_panic};
use crate::formats::disk::Part;
use crate::formats::layer::Layer;
use crate::image::Image;
use crate::image::nest::{Nest, Within};
use crate::image::source::Source;
use crate::image::stack::{Inside, Partition, Stack};
use crate::text::printable;
use crate::tree::{FileKind, Tree, Walk};

pub(super) fn run(arguments: &ImageArguments, as_json: bool) -> Outcome {
    let options = arguments.parse_options(false)?;
    let (is_folder, advice) = (arguments.image.is_dir(), Advice::new(arguments));
    let source = arguments.open_confined(&options)?;
    let nest = (!is_folder).then(|| source.parse()).transpose()?;
    let facts = nest.as_ref().map_or_else(|| folder_facts(&source), facts);
    let facts = facts.context(source.path.display())?;
    let mut text = String::new();
    if as_json {
        // JSON lets some control characters stand as they are, which a terminal would obey.
        for character in format!("{facts:#}\n").chars() {
            match character {
                '\x7F'..='\u{9F}' => _ = write!(text, "\\u{:04x}", u32::from(character)),
                _ => text.push(character),
            }
        }
    } else if let Value::Object(facts) = &facts {
        describe(facts, "", "", &mut text);
        text += &advice.next_steps(nest.as_ref().map(|nest| &**nest.last()));
    }
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

/// The layers are those of every image on the path. All else is about the last of them.
fn facts(nest: &Nest) -> Result<Value> {
    let stack = nest.last();
    if let Some(error) = stack.refusal() {
        return Err(error.clone()).within(nest);
    }
    let raw_files = stack.raw_files.iter().map(|file| {
        let name = stack.raw_name(file);
        json!({"name": String::from_utf8_lossy(name.as_bytes()), "size": file.bytes.known_len()})
    });
    let layers = nest.images.iter().flat_map(|(path, stack)| {
        stack.layers().map(layer_facts).enumerate().map(move |(depth, mut facts)| {
            if depth == 0 && !path.is_empty() {
                facts["path"] = String::from_utf8_lossy(path).into();
            }
            facts
        })
    });
    let (boot, partitions): (Vec<_>, _) = stack.parts().into_iter().partition(Part::is_boot_image);
    let mut facts = json!({
        "image": stack.neighbourhood.image_name().to_string_lossy(),
        "size": stack.image.len(),
        "layers": layers.collect::<Value>(),
        "raw_files": raw_files.collect::<Value>(),
        "boot_images": boot.iter().map(Part::facts).collect::<Value>(),
        "partitions": partitions.iter().map(Part::facts).collect::<Value>(),
    });
    add_contents(stack, &mut facts);
    Ok(facts)
}

/// What a mount shows at its top, under the keys that an image has.
fn folder_facts(source: &Source) -> Result<Value> {
    let view = Image::parse(source)?.view;
    let (mut files, mut folders) = (0u64, 0u64);
    for visit in Walk::new(&view, view.root(), b"", false).waiting_for_sizes(false) {
        let is_folder = visit.attributes.is_ok_and(|it| it.kind == FileKind::Directory);
        *(if is_folder { &mut folders } else { &mut files }) += 1;
    }
    Ok(json!({
        "image": source.name.file_name().unwrap_or(source.name.as_os_str()).to_string_lossy(),
        "size": null,
        "layers": [{"format": "folder", "files": files, "folders": folders}],
        "raw_files": [],
        "boot_images": [],
        "partitions": [],
    }))
}

/// What each partition holds, or why the medium shows no tree.
fn add_contents(stack: &Stack, facts: &mut Value) {
    match stack.inside() {
        Inside::Tree(_) => {}
        Inside::Refused(error) => facts["contents_error"] = error.to_string().into(),
        Inside::Unknown(error) => facts["contents_unread"] = error.to_string().into(),
        Inside::Partitions(all) => {
            facts["contents"] = all.iter().map(|partition| partition_facts(partition)).collect();
        }
    }
}

fn partition_facts(partition: &Partition) -> Value {
    let mut facts = json!({"partition": String::from_utf8_lossy(&partition.name)});
    match partition.stack() {
        Ok(stack) => {
            facts["layers"] = stack.layers().map(layer_facts).collect();
            add_contents(stack, &mut facts);
        }
        Err(error) => facts["contents_error"] = error.to_string().into(),
    }
    facts
}

fn layer_facts(layer: &dyn Layer) -> Value {
    let mut all = Map::from_iter([("format".into(), layer.format().into())]);
    match contain_panic(|| layer.facts()) {
        Ok(Value::Object(facts)) => all.extend(facts),
        Ok(_) => {}
        Err(error) => _ = all.insert("error".into(), error.to_string().into()),
    }
    all.into()
}

/// Writes a line for each fact: the first after `lead`, and the others after `indent`.
fn describe<'a>(facts: &Map<String, Value>, mut lead: &'a str, indent: &'a str, out: &mut String) {
    for (key, value) in facts {
        let (key, deeper) = (printable(key.replace('_', " ")), format!("{indent}  "));
        match value {
            Value::Object(inner) => {
                let _ = writeln!(out, "{lead}{key}:");
                describe(inner, &deeper, &deeper, out);
            }
            Value::Array(items) if items.iter().any(Value::is_object) => {
                let _ = writeln!(out, "{lead}{key}:");
                for inner in items.iter().filter_map(Value::as_object) {
                    describe(inner, &format!("{deeper}- "), &format!("{deeper}  "), out);
                }
            }
            _ => match plain(value) {
                text if text.is_empty() => continue,
                text => _ = writeln!(out, "{lead}{key}: {text}"),
            },
        }
        lead = indent;
    }
}

fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(value) => if *value { "yes" } else { "no" }.into(),
        Value::String(text) => printable(text),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        other => printable(other.to_string()),
    }
}
