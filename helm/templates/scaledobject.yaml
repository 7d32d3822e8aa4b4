{{- if .Values.keda.enabled }}
{{- $settings := .Values.settings }}
{{- $trigger := dict
  "bootstrapServers" $settings.kafka_bootstrap_servers
  "consumerGroup" ($settings.kafka_group_id | default (printf "clustermend.%s" $settings.collection))
  "topic" ($settings.feedback_topic | default (printf "clustermend.%s.feedback" $settings.collection))
  "lagThreshold" (toJson .Values.keda.lagThreshold)
  "offsetResetPolicy" "earliest"
}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "clustermend.metadata" . | nindent 2 }}
spec:
  scaleTargetRef:
    name: {{ include "clustermend.fullname" . }}
  minReplicaCount: {{ int .Values.keda.minReplicas }}
  maxReplicaCount: {{ int .Values.keda.maxReplicas }}
  triggers:
    - type: kafka
      metadata:
        {{- mergeOverwrite $trigger .Values.keda.metadata | toYaml | nindent 8 }}
      {{- with .Values.keda.triggerAuthentication }}
      authenticationRef:
        name: {{ quote . }}
      {{- end }}
{{- end }}
