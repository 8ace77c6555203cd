package manual

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
)

const index = "docs/README.md"

var (
	fencedBlock = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	codeSpan    = regexp.MustCompile("`[^`\n]*`")
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	headingLine = regexp.MustCompile(`(?m)^#+ (.*)`)
	// sourcePath matches a code span like `metadata/claim` or `exports/*/server.go`.
	sourcePath = regexp.MustCompile("`((?:coordination|dataplane|exports|integration|internal|metadata|nasd|ops)/[a-z*][\\w./*-]*)`")
)

// Pages returns the README and every page under docs/, by their paths in a tree.
func Pages(tree fs.FS) (map[string]string, error) {
	pages := map[string]string{}
	read := func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".md" {
			return err
		}
		text, err := fs.ReadFile(tree, name)
		pages[name] = string(text)
		return err
	}
	for _, root := range []string{"README.md", "docs"} {
		if err := fs.WalkDir(tree, root, read); err != nil {
			return nil, err
		}
	}
	return pages, nil
}

// BrokenLinks describes each relative link, anchor and path of a source file that leads
// nowhere, and each page that the index leaves out.
func BrokenLinks(tree fs.FS, pages map[string]string) (faults []string) {
	indexed := map[string]bool{index: true, "README.md": true}
	for name, text := range pages {
		for _, target := range relativeLinks(text) {
			file, fragment := resolve(name, target)
			if name == index {
				indexed[file] = true
			}
			if !exists(tree, file) {
				faults = append(faults, fmt.Sprintf("%s links to %s, which is no file", name, target))
			} else if fragment != "" && !slices.Contains(anchors(pages[file]), fragment) {
				faults = append(faults, fmt.Sprintf("%s links to %s, which is no heading", name, target))
			}
		}
		for _, cited := range sourcePath.FindAllStringSubmatch(text, -1) {
			if !exists(tree, path.Clean(cited[1])) {
				faults = append(faults, fmt.Sprintf("%s names %s, which is no file", name, cited[1]))
			}
		}
	}
	for name := range pages {
		if !indexed[name] {
			faults = append(faults, fmt.Sprintf("%s does not link to %s", index, name))
		}
	}
	slices.Sort(faults)
	return faults
}

func relativeLinks(text string) (targets []string) {
	text = fencedBlock.ReplaceAllString(text, "")
	text = codeSpan.ReplaceAllString(text, "")
	for _, link := range linkTarget.FindAllStringSubmatch(text, -1) {
		if !strings.Contains(link[1], "://") {
			targets = append(targets, link[1])
		}
	}
	return targets
}

func resolve(from, target string) (file, fragment string) {
	file, fragment, _ = strings.Cut(target, "#")
	if file == "" {
		return from, fragment
	}
	return path.Join(path.Dir(from), file), fragment
}

func exists(tree fs.FS, pattern string) bool {
	matches, _ := fs.Glob(tree, pattern) // A malformed pattern matches nothing.
	return len(matches) > 0
}

func anchors(text string) (all []string) {
	text = fencedBlock.ReplaceAllString(text, "")
	for _, heading := range headingLine.FindAllStringSubmatch(text, -1) {
		all = append(all, anchor(heading[1]))
	}
	return all
}
