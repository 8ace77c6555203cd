package manual

import (
	"strings"

	"github.com/spf13/pflag"
)

const nodeSettingsPage = "node-settings.md"

func (g *generator) nodeSettings() string {
	var rows [][]string
	g.NodeSettings.VisitAll(func(f *pflag.Flag) {
		rows = append(rows, []string{
			flagSyntax(f),
			g.notes.amend("keys", f.Name, code(f.Name)),
			code(Variable(f.Name)),
			g.notes.amend("defaults", f.Name, flagDefault(f)),
			g.notes.amend("node settings", f.Name, flagMeaning(f)),
		})
	})
	var p page
	p.table(rows, "flag", "key", "variable", "default", "meaning")
	return p.String()
}

// Variable returns the environment variable that the manual gives for a node setting.
func Variable(setting string) string {
	return "NASD_" + strings.ToUpper(strings.ReplaceAll(setting, "-", "_"))
}

func (g *generator) clusterSettings() string {
	var rows [][]string
	for _, s := range g.ClusterSettings {
		meaning := g.notes.amend("cluster settings", s.Name, sentence(s.Meaning))
		rows = append(rows, []string{code(s.Name), code(s.Default), meaning})
	}
	var p page
	p.table(rows, "setting", "default", "meaning")
	return p.String()
}
