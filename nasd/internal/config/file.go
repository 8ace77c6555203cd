package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

const maxFileSize = 1 << 20

func (s *Settings) loadFile() error {
	f, err := os.Open(s.file)
	if err != nil {
		return fmt.Errorf("cannot read the config file: %w", err)
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err == nil {
		err = s.load(raw)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", s.file, err)
	}
	return nil
}

func (s *Settings) load(raw []byte) error {
	if len(raw) > maxFileSize {
		return errors.New("it is over 1 MiB, too large for a config file")
	}
	text, err := ToUTF8(raw)
	if err != nil {
		return err
	}
	var document yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	err = decoder.Decode(&document)
	if errors.Is(err, io.EOF) {
		return nil
	}
	if err != nil {
		return cmp.Or(findPasteDamage(text), err)
	}
	if hasAnotherDocument(decoder) {
		return errors.New("it has more than one YAML document; remove the --- between them")
	}
	root := document.Content[0]
	if root.Kind != yaml.MappingNode && !isNull(root) {
		return fmt.Errorf("line %d: write each setting as `key: value`", root.Line)
	}
	seen := map[*pflag.Flag]bool{}
	for i := 0; i < len(root.Content); i += 2 {
		if err := s.assign(root.Content[i], root.Content[i+1], seen); err != nil {
			return fmt.Errorf("line %d: %w", root.Content[i].Line, err)
		}
	}
	return nil
}

// findPasteDamage names what copying from a web page may have brought into a file that is not YAML, where the parser would not.
func findPasteDamage(text []byte) error {
	for i, line := range strings.Split(string(text), "\n") {
		setting, _, _ := strings.Cut(line, "#")
		switch {
		case strings.HasPrefix(strings.TrimSpace(setting), "```"):
			return fmt.Errorf("line %d: ``` is Markdown, and not part of the settings; remove it", i+1)
		case strings.ContainsRune(setting, '\u00a0'):
			return fmt.Errorf("line %d has a no-break space; type a plain space in its place", i+1)
		}
	}
	return nil
}

// hasAnotherDocument does not count the empty one that a last --- makes.
func hasAnotherDocument(decoder *yaml.Decoder) bool {
	var extra yaml.Node
	if err := decoder.Decode(&extra); errors.Is(err, io.EOF) {
		return false
	}
	return len(extra.Content) == 0 || !isNull(extra.Content[0])
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

func (s *Settings) assign(key, given *yaml.Node, seen map[*pflag.Flag]bool) error {
	flag := s.flags.Lookup(strings.ToLower(strings.ReplaceAll(strings.TrimSpace(key.Value), "_", "-")))
	switch {
	case flag == nil || flag.Name == fileFlag:
		return fmt.Errorf("unknown key %q; the keys are %s", key.Value, s.keys())
	case seen[flag]:
		return fmt.Errorf("%s is set twice; remove one", flag.Name)
	}
	seen[flag] = true
	items := []*yaml.Node{given}
	if given.Kind == yaml.SequenceNode && flag.Value.(*value).repeated {
		items = given.Content
	}
	for _, item := range items {
		if item.Kind == yaml.AliasNode {
			item = item.Alias
		}
		if item.Kind != yaml.ScalarNode {
			return fmt.Errorf("%s takes a plain %s; put the value in quotes", flag.Name, flag.Value.Type())
		}
		if !flag.Changed && !isNull(item) {
			if err := flag.Value.Set(item.Value); err != nil {
				return fmt.Errorf("%s: %w", flag.Name, err)
			}
		}
	}
	return nil
}

func (s *Settings) keys() string {
	var names []string
	s.flags.VisitAll(func(f *pflag.Flag) {
		if f.Name != fileFlag {
			names = append(names, f.Name)
		}
	})
	return strings.Join(names, ", ")
}
