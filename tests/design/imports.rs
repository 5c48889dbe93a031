//! Which file of `src` uses which, with re-exports followed to where a name is defined.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::{self, Visit};
use syn::{Item, ItemMod, ItemUse, UseTree, Visibility};

type Names = Vec<String>;
pub type Graph = BTreeMap<String, BTreeSet<String>>;

#[derive(Default)]
struct File {
    mentioned: Vec<Names>,
    /// What each name that a `use` brings in stands for.
    imported: BTreeMap<String, Names>,
}

fn leaves(tree: &UseTree, prefix: &[String]) -> Vec<(String, Names)> {
    let longer = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
    match tree {
        UseTree::Path(path) => leaves(&path.tree, &longer(&path.ident)),
        UseTree::Name(name) => vec![(name.ident.to_string(), longer(&name.ident))],
        UseTree::Rename(name) => vec![(name.rename.to_string(), longer(&name.ident))],
        UseTree::Group(group) => group.items.iter().flat_map(|item| leaves(item, prefix)).collect(),
        UseTree::Glob(_) => Vec::new(),
    }
}

impl Visit<'_> for File {
    fn visit_item_use(&mut self, item: &ItemUse) {
        for (name, path) in leaves(&item.tree, &[]) {
            // A re-export is no use.
            if matches!(item.vis, Visibility::Inherited) {
                self.mentioned.push(path.clone());
            }
            self.imported.insert(name, path);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.mentioned.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    /// The only modules with a body are tests.
    fn visit_item_mod(&mut self, _: &ItemMod) {}
}

/// The file that defines what `path` means in `module`.
fn home(files: &BTreeMap<Names, File>, module: &[String], path: &[String]) -> Option<Names> {
    let mut here = module.to_vec();
    for (place, name) in path.iter().enumerate() {
        let child = [&here[..], std::slice::from_ref(name)].concat();
        match name.as_str() {
            "crate" => here.clear(),
            "super" => drop(here.pop()),
            "self" => {}
            _ if files.contains_key(&child) => here = child,
            _ => match files[&here].imported.get(name).filter(|import| import[0] != *name) {
                Some(import) => return home(files, &here, &[import, &path[place + 1..]].concat()),
                None => return (place > 0).then_some(here),
            },
        }
    }
    Some(here)
}

/// `sources` are paths from `src`, with their code.
pub fn graph<'a>(sources: impl Iterator<Item = (&'a Path, &'a str)>) -> Graph {
    let mut files = BTreeMap::new();
    for (path, code) in sources {
        let mut module: Names = path.with_extension("").iter().map(|name| name.to_str().unwrap().into()).collect();
        module.retain(|name| name != "mod" && name != "lib");
        let mut file = File::default();
        let items: Vec<Item> = syn::parse_file(code).unwrap().items;
        for item in &items {
            file.visit_item(item);
        }
        files.insert(module, file);
    }
    let uses = |module: &Names| {
        let homes = files[module].mentioned.iter().filter_map(|path| home(&files, module, path));
        homes.filter(|home| home != module).map(|home| home.join("::")).collect()
    };
    files.keys().map(|module| (module.join("::"), uses(module))).collect()
}

/// Each set of files that reach each other.
pub fn circles(graph: &Graph) -> BTreeSet<Vec<&str>> {
    let reach = |start: &String| {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![start.clone()]);
        while let Some(file) = pending.pop() {
            pending.extend(graph[&file].iter().filter(|&used| reached.insert(used.clone())).cloned());
        }
        reached
    };
    let reached: Graph = graph.keys().map(|file| (file.clone(), reach(file))).collect();
    let circle_of = |file: &String| -> Vec<&str> {
        graph
            .keys()
            .filter(|&other| reached[file].contains(other) && reached[other].contains(file))
            .map(String::as_str)
            .collect()
    };
    graph.keys().map(circle_of).filter(|circle| !circle.is_empty()).collect()
}
