//! `zimg info`. The facts are gathered as JSON, and the plain text is drawn from that.

use std::fmt::Write as _;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;

use serde_json::{Map, Value, json};

use super::Outcome;
use super::arguments::ImageArguments;
use crate::error::{Context, Result, contain_panic};
use crate::formats::disk::Part;
use crate::formats::layer::Layer;
use crate::image::stack::{Inside, Stack};
use crate::options::Options;
use crate::text::printable;

pub(super) fn run(arguments: &ImageArguments, as_json: bool) -> Outcome {
    let options = arguments.parse_options(false)?;
    let stack = Stack::open(&arguments.open_confined(&options)?, &options);
    let facts =
        stack.and_then(|stack| facts(&stack, &options)).context(arguments.image.display())?;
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
    }
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn facts(stack: &Stack, options: &Options) -> Result<Value> {
    if let Some(error) = stack.refusal(options) {
        return Err(error.clone());
    }
    let raw_files = stack.raw_files.iter().map(|file| {
        let name = stack.raw_name(file);
        json!({"name": String::from_utf8_lossy(name.as_bytes()), "size": file.bytes.len()})
    });
    let (boot, partitions): (Vec<_>, _) =
        stack.parts(options).into_iter().partition(Part::is_boot_image);
    let mut facts = json!({
        "image": stack.companions.image_name.to_string_lossy(),
        "size": stack.image.len(),
        "layers": stack.layers.iter().map(|layer| layer_facts(&**layer)).collect::<Value>(),
        "raw_files": raw_files.collect::<Value>(),
        "boot_images": boot.iter().map(Part::facts).collect::<Value>(),
        "partitions": partitions.iter().map(Part::facts).collect::<Value>(),
    });
    if let Inside::Refused(error) = &stack.inside {
        facts["contents_error"] = error.to_string().into();
    }
    Ok(facts)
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
