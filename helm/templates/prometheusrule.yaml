{{- if .Values.prometheusRule.enabled }}
{{- /* The operator names a job after its Service. Each release alerts on its own workers only. */}}
{{- $own := printf "namespace=%q, job=%q" .Release.Namespace (include "clustermend.fullname" .) }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "clustermend.metadata" . | nindent 2 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- .Files.Get "files/alerts.yml" | replace `job=~".+"` $own | fromYaml | toYaml | nindent 2 }}
{{- end }}
